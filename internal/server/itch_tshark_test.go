package server

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/soup"
)

const moldPort, soupPort = 11002, 11003

// dissection puts what real sockets gave into frames for tshark, and notes what that should find in each.
type dissection struct {
	t      *testing.T
	file   bytes.Buffer
	writer *pcapgo.Writer
	want   []string
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (d *dissection) frame(protocol layers.IPProtocol, header transport, payload []byte, want string) {
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: net.IP{127, 0, 0, 1}, DstIP: net.IP{127, 0, 0, 1}}
	require.NoError(d.t, header.SetNetworkLayerForChecksum(ip))
	out := gopacket.NewSerializeBuffer()
	require.NoError(d.t, gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, header, gopacket.Payload(payload)))
	info := gopacket.CaptureInfo{Timestamp: time.Unix(int64(len(d.want)), 0), CaptureLength: len(out.Bytes()), Length: len(out.Bytes())}
	require.NoError(d.t, d.writer.WritePacket(info, out.Bytes()))
	d.want = append(d.want, want)
}

func (d *dissection) datagram(packet mold.Packet) {
	h := packet.Header()
	var sizes []string
	for _, message := range packet.Messages() {
		sizes = append(sizes, fmt.Sprint(len(message)))
	}
	want := fmt.Sprintf("%s|%d|%d|%s|||", h.Session[:], h.Sequence, h.Count, strings.Join(sizes, ","))
	d.frame(layers.IPProtocolUDP, &layers.UDP{SrcPort: moldPort, DstPort: moldPort}, packet, want)
}

// connection logs in, and once the server has begun its reply calls meanwhile and reads to the end. It returns the reply's types.
func (d *dissection) connection(address string, session mold.Session, meanwhile func()) (types string) {
	conn, err := net.Dial("tcp", address)
	require.NoError(d.t, err)
	defer func() { _ = conn.Close() }()
	require.NoError(d.t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	login := (&soup.LoginRequest{Credentials: soup.Credentials([]byte("vendorsecret    ")), Session: soup.Session(session), Sequence: 1}).Append(nil)
	_, err = conn.Write(login)
	require.NoError(d.t, err)
	reply := make([]byte, 1)
	_, err = io.ReadFull(conn, reply)
	require.NoError(d.t, err)
	meanwhile()
	rest, err := io.ReadAll(conn)
	require.NoError(d.t, err)

	client, sent := layers.TCPPort(20000+len(d.want)), uint32(1)
	segment := func(from, to layers.TCPPort, sequence, ack uint32, packet soup.Packet) {
		header := &layers.TCP{SrcPort: from, DstPort: to, Seq: sequence, Ack: ack, ACK: true, Window: 0xFFFF}
		d.frame(layers.IPProtocolTCP, header, packet, fmt.Sprintf("||||'%c'||", packet.Type()))
	}
	segment(client, soupPort, 1, 1, login)
	for rest = append(reply, rest...); len(rest) > 0; {
		var packet soup.Packet
		packet, rest, err = soup.Cut(rest)
		require.True(d.t, packet != nil && err == nil)
		segment(soupPort, client, sent, uint32(1+len(login)), packet)
		sent, types = sent+uint32(len(packet)), types+string(packet.Type())
	}
	return string(slices.Compact([]byte(types)))
}

func TestWiresharkDissectsMoldAndSoup(t *testing.T) {
	tshark, err := exec.LookPath("tshark")
	if err != nil {
		t.Skip("needs Wireshark's tshark")
	}
	d := &dissection{t: t}
	d.writer = pcapgo.NewWriter(&d.file)
	require.NoError(t, d.writer.WriteFileHeader(1<<16, layers.LinkTypeRaw))

	r := newRig(t, 9*time.Hour, 1, onJMarket)
	r.playUntil(friday.At(9*time.Hour + time.Minute))
	first, client, hear := mold.SessionOf(friday, 0), r.itchClient(feed.ITCHPort(feed.JDayGroup)), r.hearLineA(feed.JDayGroup)
	require.NoError(t, client.Rerequest(r.ctx, first, 1, int(r.LastNumber(feed.JDayGroup)), func(packet mold.Packet) error { d.datagram(packet); return nil }))
	require.Equal(t, "ASZ", d.connection(r.itchClient(feed.GlimpsePort(feed.JDayGroup)).Address, first, func() {}))
	require.Equal(t, "J", d.connection(client.Address, mold.SessionOf(friday, 9), func() {}))
	require.Equal(t, "ASHZ", d.connection(client.Address, first, func() { r.do(exchange.Operation{Action: "reset-feed"}) }))
	for counts := map[uint16]bool{}; !counts[0] || !counts[1] || !counts[mold.EndOfSession]; {
		packet := hear()
		d.datagram(packet)
		counts[packet.Header().Count] = true
	}

	// The last frame is cut short, to show that a fault would be seen.
	d.frame(layers.IPProtocolUDP, &layers.UDP{SrcPort: moldPort, DstPort: moldPort}, append(mold.Header{Session: first, Sequence: 1, Count: 1}.Append(nil), 0, 9, 'T'), "")
	arguments := []string{
		"-n", "-r", "-", "-d", fmt.Sprintf("udp.port==%d,moldudp64", moldPort), "-d", fmt.Sprintf("tcp.port==%d,soupbintcp", soupPort),
		"--disable-protocol", "ouch", "-T", "fields", "-E", "separator=|", // Nasdaq's OUCH would claim some messages by their size
	}
	for _, field := range strings.Fields("moldudp64.session moldudp64.sequence moldudp64.count moldudp64.msglen soupbintcp.packet_type _ws.malformed _ws.expert") {
		arguments = append(arguments, "-e", field)
	}
	var complaints strings.Builder
	command := exec.CommandContext(r.ctx, tshark, arguments...)
	command.Stdin, command.Stderr = &d.file, &complaints
	output, err := command.Output()
	require.NoError(t, err, complaints.String())
	// The end of a session has the form of a re-request, and Wireshark may take it for one. That is a comment, not a warning.
	text := strings.ReplaceAll(string(output), "|65535||||Expert Info (Comment/Comment): Number of Requested Messages", "|65535||||")
	got, last := strings.Split(strings.TrimSpace(text), "\n"), len(d.want)-1
	require.Len(t, got, len(d.want))
	require.Equal(t, d.want[:last], got[:last])
	require.Contains(t, got[last], "Expert Info")
}

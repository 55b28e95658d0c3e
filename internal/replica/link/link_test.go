package link

import (
	"bufio"
	"bytes"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/replica"
)

func TestMain(m *testing.M) { os.Exit(netns.Wrap(m).Run()) }

var one, two = netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")

type end struct {
	*Link
	received chan replica.Envelope
	events   chan string
}

func offer[T any](to chan T, value T) {
	select {
	case to <- value:
	default:
	}
}

// pair opens two links, each with the certificates in its folder, or none.
func pair(t *testing.T, dirs [2]string, adjustSecond func(*Config)) (ends [2]end) {
	var port uint16
	for i, host := range []netip.Addr{one, two} {
		e := end{received: make(chan replica.Envelope, 1), events: make(chan string, 1)}
		config := Config{
			Host: host, Port: port, Receive: func(got replica.Envelope) { offer(e.received, got) },
			Closed:  func(host string) { offer(e.events, host+" closed") },
			Refused: func(host string, why error) { offer(e.events, host+": "+why.Error()) },
		}
		var err error
		if dirs[i] != "" {
			config.TLS, err = LoadCertificates(dirs[i], host)
			require.NoError(t, err)
		}
		if i == 1 && adjustSecond != nil {
			adjustSecond(&config)
		}
		e.Link, err = Listen(config)
		require.NoError(t, err)
		port = e.listener.Addr().(*net.TCPAddr).AddrPort().Port()
		e.config.Port = port
		e.Start()
		t.Cleanup(e.Close)
		ends[i] = e
	}
	return ends
}

// sendUntil keeps sending, as a replica does, until something comes of it.
func sendUntil[T any](t *testing.T, from end, e replica.Envelope, outcome chan T) (got T) {
	for timeout := time.After(20 * time.Second); ; {
		from.Send(e)
		select {
		case got = <-outcome:
			return got
		case <-timeout:
			t.Fatal("nothing came of it")
		case <-time.After(replica.TickEvery):
		}
	}
}

func certificates(t *testing.T, hosts ...netip.Addr) string {
	dir := t.TempDir()
	for _, host := range hosts { // the authority is made once
		_, err := MakeCertificates(dir, []netip.Addr{host})
		require.NoError(t, err)
	}
	return dir
}

func TestEnvelopesArriveAndAClosedConnectionIsTold(t *testing.T) {
	for _, dir := range []string{"", certificates(t, one, two)} {
		ends := pair(t, [2]string{dir, dir}, nil)
		note := replica.Envelope{From: "127.0.0.1", To: "127.0.0.2", Cluster: 5, Note: &replica.Note{ID: 3, Applied: 4}}
		require.Equal(t, note, sendUntil(t, ends[0], note, ends[1].received))
		data := bytes.Repeat([]byte("batch"), 100_000)
		got := sendUntil(t, ends[1], replica.Envelope{To: "127.0.0.1", Raft: &pb.Message{Entries: []*pb.Entry{{Data: data}}}}, ends[0].received)
		require.Equal(t, data, got.Raft.GetEntries()[0].GetData())
		ends[0].Close()
		require.Equal(t, "127.0.0.1 closed", <-ends[1].events)
	}
}

func TestWrongPeersAreRefusedByName(t *testing.T) {
	ours := certificates(t, one, two)
	for want, c := range map[string]struct {
		dirs   [2]string
		adjust func(*Config)
	}{
		"it has other issues":          {adjust: func(c *Config) { c.Terms.Issues = "other" }},
		"run releases that agree":      {adjust: func(c *Config) { c.Terms.Formats = "2.1" }},
		"signed by unknown authority":  {dirs: [2]string{ours, certificates(t, two)}},
		"does not look like a TLS":     {dirs: [2]string{ours, ""}},
		"valid for 127.0.0.1, not 127": {[2]string{ours, ours}, func(c *Config) { c.TLS, _ = LoadCertificates(ours, one) }},
	} {
		ends := pair(t, c.dirs, c.adjust)
		ends[1].Send(replica.Envelope{To: "127.0.0.1", Note: &replica.Note{}})
		ends[1].Send(replica.Envelope{To: "127.0.0.1", Note: &replica.Note{}})
		refusal := sendUntil(t, ends[0], replica.Envelope{To: "127.0.0.2", Note: &replica.Note{}}, ends[0].events)
		require.Regexp(t, "^127.0.0.2: .*"+want, refusal)
		require.Empty(t, ends[0].received)
		require.Empty(t, ends[1].received)
	}
}

func TestCertificatesAreNeverOverwritten(t *testing.T) {
	dir := certificates(t, one)
	_, err := MakeCertificates(dir, []netip.Addr{two, one})
	require.ErrorContains(t, err, filepath.Join(dir, "127.0.0.1.crt")+" exists")
	_, err = LoadCertificates(dir, two)
	require.ErrorContains(t, err, "make it with `kehai replicas certificates 127.0.0.2`")
}

func FuzzFrames(f *testing.F) {
	f.Add(byte(noteFrame), []byte(`{"id":1}`))
	f.Add(byte(raftFrame), []byte{8, 3})
	f.Add(byte(helloFrame), []byte(`{"protocol":1}`))
	f.Fuzz(func(t *testing.T, kind byte, content []byte) {
		for _, stream := range [][]byte{content, endFrame(append(beginFrame(nil, kind, 1), content...))} {
			_, _ = (&frameReader{from: bufio.NewReader(bytes.NewReader(stream))}).hello()
			if e, err := (&frameReader{from: bufio.NewReader(bytes.NewReader(stream))}).envelope(); err == nil {
				require.NotEqual(t, e.Raft == nil, e.Note == nil)
			}
		}
	})
}

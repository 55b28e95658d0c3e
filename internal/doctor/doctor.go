// Package doctor checks whether a host can receive the feed, and says how to mend what it finds. It changes nothing.
package doctor

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
)

// Level says how much a finding matters.
type Level string

// The levels. Only a Fault fails the check.
const (
	OK    Level = "ok"
	Note  Level = "note"
	Fault Level = "fault"
)

// Finding is the outcome of one check.
type Finding struct {
	Level                       Level
	Check, Subject, Detail, Fix string
}

// Options say what the host is meant to receive.
type Options struct {
	Network config.Network
	TLS     *tls.Config   // of the HTTP service; nil if that is in the clear
	Groups  []uint8       // of one feed
	Wait    time.Duration // the longest to listen; zero goes by whether the exchange answers
	Log     zerolog.Logger
}

const leastMTU = mbo.MaxPacketBytes + 28 // with the IP and UDP headers

type exam struct {
	Options
	findings []Finding
	devices  [2]*net.Interface // of each line; nil if there is none
}

func (e *exam) add(level Level, check, subject, detail, fix string) {
	e.findings = append(e.findings, Finding{level, check, subject, detail, fix})
}

// Examine makes every check. It listens to the lines, and asks each TCP service one small question.
func Examine(ctx context.Context, options Options) []Finding {
	e := &exam{Options: options}
	names := e.Network.Interfaces()
	for line, name := range names {
		if e.devices[line] = e.devices[feed.LineA]; line == int(feed.LineA) || name != names[feed.LineA] {
			e.devices[line] = e.checkInterface(name)
		}
	}
	answers := e.checkServices(ctx)
	filteredBefore := filteredPackets()
	heard := e.checkLines(ctx, answers)
	e.checkMemberships()
	for line, device := range e.devices {
		if device != nil && slices.Index(e.devices[:], device) == line {
			silent := !heard[line] || e.devices[feed.LineB] == device && !heard[feed.LineB]
			e.checkReversePath(device, silent, filteredPackets()-filteredBefore)
			e.checkOffloads(device)
		}
	}
	return e.findings
}

func (e *exam) checkInterface(name string) *net.Interface {
	const check = "interface"
	all, _ := net.Interfaces() // with none, the finding says so
	i := slices.IndexFunc(all, func(d net.Interface) bool { return d.Name == name || name == "" && isLoopback(&d) })
	if i < 0 {
		var names []string
		for _, device := range all {
			names = append(names, device.Name)
		}
		e.add(Fault, check, name, "there is no such interface", "give --interface one of "+strings.Join(names, ", "))
		return nil
	}
	device, before := &all[i], len(e.findings)
	name = device.Name
	switch {
	case device.Flags&net.FlagUp == 0:
		e.add(Fault, check, name, "it is down", "ip link set "+name+" up")
	case device.Flags&net.FlagRunning == 0:
		e.add(Fault, check, name, "it has no carrier", "check the cable, and that the other end is up")
	}
	if device.Flags&net.FlagMulticast == 0 && !isLoopback(device) {
		e.add(Fault, check, name, "multicast is off", "ip link set "+name+" multicast on")
	}
	if device.MTU < leastMTU {
		e.add(Fault, check, name, fmt.Sprintf("its MTU is %d, and the longest packet needs %d", device.MTU, leastMTU), "ip link set "+name+" mtu 1500")
	}
	if addressOf(device) == nil {
		e.add(Fault, check, name, "it has no IPv4 address", "ip address add ADDRESS/PREFIX dev "+name)
	}
	if len(e.findings) == before {
		e.add(OK, check, name, fmt.Sprintf("up, with address %v and MTU %d", addressOf(device), device.MTU), "")
	}
	return device
}

func isLoopback(device *net.Interface) bool { return device.Flags&net.FlagLoopback != 0 }

// addressOf returns the interface's first IPv4 address, or nil.
func addressOf(device *net.Interface) net.IP {
	all, _ := device.Addrs()
	i := slices.IndexFunc(all, func(a net.Addr) bool { network, ok := a.(*net.IPNet); return ok && network.IP.To4() != nil })
	if i < 0 {
		return nil
	}
	return all[i].(*net.IPNet).IP
}

// checkLines reports which lines were heard.
func (e *exam) checkLines(ctx context.Context, exchangeAnswers bool) (heard [2]bool) {
	var lines []feed.Line // of each member
	sockets := multicast.ReceiverConfig{BufferBytes: e.Network.ReceiveBufferBytes}
	for line, device := range e.devices {
		for _, group := range e.Groups {
			if device != nil {
				lines = append(lines, feed.Line(line))
				sockets.Members = append(sockets.Members, multicast.Member{Address: e.Network.Plan().Address(group, feed.Line(line)), Interface: device.Name})
			}
		}
	}
	if lines == nil {
		return heard
	}
	receiver, err := multicast.Listen(sockets)
	if err != nil {
		cause, remedy := err.Error(), "check the interface"
		if i := strings.LastIndex(cause, "; "); i >= 0 {
			cause, remedy = cause[:i], cause[i+2:]
		}
		e.add(Fault, "membership", "host", cause, remedy)
		return heard
	}
	defer func() { _ = receiver.Close() }() // it only received
	e.add(OK, "membership", "host", fmt.Sprintf("joined %d addresses, with a socket for each", len(lines)), "")
	if detail, fix, _ := strings.Cut(receiver.Buffer().Warning(), ": "); detail != "" {
		e.add(Note, "buffer", "host", detail, strings.TrimPrefix(fix, "run "))
	} else {
		e.add(OK, "buffer", "host", fmt.Sprintf("got the %d bytes asked for", receiver.Buffer().RequestedBytes), "")
	}

	packets, waited := e.listen(ctx, receiver, lines, exchangeAnswers)
	for line, device := range e.devices {
		if device == nil {
			continue
		}
		subject, address := feed.Line(line).String(), e.Network.Plan().Address(e.Groups[0], feed.Line(line))
		fix := "check --interface, --port-offset and --feed; that the exchange sends on this network, with a --ttl that reaches here; the firewall; and IGMP snooping on the switch"
		switch heard[line] = packets[line] > 0; {
		case heard[line]:
			e.add(OK, "line", subject, fmt.Sprintf("heard %d packets on %s", packets[line], device.Name), "")
			continue
		case packets[1-line] > 0:
			fix = fmt.Sprintf("the other line is heard: check --interface-%s here and on the exchange, the firewall, and IGMP snooping on the switch", strings.ToLower(subject))
		case !exchangeAnswers:
			fix = "start the exchange; if it runs, " + fix
		}
		e.add(Fault, "line", subject, fmt.Sprintf("heard nothing on %s in %v, as at %v", device.Name, waited.Round(100*time.Millisecond), address), fix)
	}
	return heard
}

// listen counts each line's packets, until both are heard or the time is up.
func (e *exam) listen(ctx context.Context, receiver *multicast.Receiver, lines []feed.Line, exchangeAnswers bool) (packets [2]int, waited time.Duration) {
	const (
		shortWait = 2 * time.Second
		longWait  = 65 * time.Second // a quiet exchange sends once a minute
	)
	began, wait := time.Now(), e.Wait
	if wait == 0 {
		if wait = shortWait; exchangeAnswers {
			wait = longWait
		}
	}
	if wait > shortWait {
		defer time.AfterFunc(shortWait+time.Second, func() { e.Log.Info().Stringer("at_most", wait).Msg("listening: a quiet exchange sends once a minute") }).Stop()
	}
	for deadline := began.Add(wait); ctx.Err() == nil && time.Now().Before(deadline) && min(packets[0], packets[1]) == 0; {
		n, err := receiver.Receive(50*time.Millisecond, func(member int, payload []byte) {
			if isFeed(payload) {
				packets[lines[member]]++
			}
		})
		if err != nil {
			break
		}
		if soon := time.Now().Add(shortWait); n > 0 && packets != [2]int{} && soon.Before(deadline) {
			deadline = soon
		}
	}
	return packets, time.Since(began)
}

func isFeed(payload []byte) bool {
	_, asMBO := mbo.Parse(payload)
	_, asStandard := standard.Parse(payload)
	_, asITCH := mold.Parse(payload)
	return asMBO == nil || asStandard == nil || asITCH == nil
}

package netns

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strconv"
	"sync/atomic"
	"testing"
	"time"
)

// Peer is a second host: a namespace joined to that of the tests by veth pairs.
type Peer struct {
	Links []Link

	tb       testing.TB
	jobs     chan func()
	threadID int
}

// Link is a veth pair.
type Link struct {
	Local, Remote End // in the tests' namespace, and in the peer's
}

// End is one end of a Link.
type End struct {
	Interface string
	Address   netip.Addr
}

var linksMade atomic.Uint32

// NewPeer makes a peer with the given number of links, and removes it when the
// test ends. It skips the test where that cannot be done.
func NewPeer(tb testing.TB, links int) *Peer {
	tb.Helper()
	if !Isolated() {
		tb.Skip("needs a network namespace of its own")
	}
	if _, err := exec.LookPath("ip"); err != nil {
		tb.Skip("needs the ip command of iproute2")
	}
	p := &Peer{tb: tb, jobs: make(chan func())}
	entered := make(chan error)
	go inhabit(p.jobs, func(id int, err error) { p.threadID = id; entered <- err })
	tb.Cleanup(func() { close(p.jobs) })
	if err := <-entered; err != nil {
		tb.Skipf("needs a second network namespace: %v", err)
	}
	for range links {
		p.addLink()
	}
	return p
}

// newEnd gives an address in 198.18.0.0/15, which is set aside for tests.
func newEnd(name string, subnet uint32, host byte) End {
	return End{fmt.Sprint(name, subnet), netip.AddrFrom4([4]byte{198, 18, byte(subnet), host})}
}

func (p *Peer) addLink() {
	p.tb.Helper()
	n := linksMade.Add(1)
	p.connect(Link{Local: newEnd("local", n, 1), Remote: newEnd("remote", n, 2)}, End.configure)
}

// connect makes a veth pair. raise brings its local end up.
func (p *Peer) connect(link Link, raise func(End) error) {
	p.tb.Helper()
	err := ip("link", "add", link.Local.Interface, "type", "veth",
		"peer", "name", link.Remote.Interface, "netns", strconv.Itoa(p.threadID))
	if err != nil {
		p.tb.Skipf("needs veth pairs: %v", err)
	}
	p.tb.Cleanup(func() { p.check(ip("link", "delete", link.Local.Interface)) })
	p.check(raise(link.Local))
	p.Do(func() { err = link.Remote.configure() })
	p.check(err)
	p.Links = append(p.Links, link)
	p.awaitCarrier(link)
}

func (e End) configure() error {
	if err := ip("address", "add", e.Address.String()+"/24", "dev", e.Interface); err != nil {
		return err
	}
	return ip("link", "set", e.Interface, "up")
}

// Do runs job in the peer's namespace: the sockets that it opens and the
// commands that it starts belong there, but the goroutines that it starts do
// not. The job must not end the test, as require and t.Fatal do.
func (p *Peer) Do(job func()) {
	done := make(chan struct{})
	p.jobs <- func() { defer close(done); job() }
	<-done
}

// Start starts a command in the peer's namespace. The caller waits for it;
// if it is still running when the test ends, it is killed.
func (p *Peer) Start(command *exec.Cmd) (err error) {
	p.Do(func() { err = command.Start() })
	if err == nil {
		p.tb.Cleanup(func() { _ = command.Process.Kill() }) // fails only if it has ended
	}
	return err
}

// Cut takes a link down at its local end: sending there fails, and the peer hears nothing.
func (p *Peer) Cut(link int) {
	p.tb.Helper()
	p.check(ip("link", "set", p.Links[link].Local.Interface, "down"))
}

// Mend brings a link that was cut up again.
func (p *Peer) Mend(link int) {
	p.tb.Helper()
	p.check(ip("link", "set", p.Links[link].Local.Interface, "up"))
	p.awaitCarrier(p.Links[link])
}

// awaitCarrier waits until both ends pass packets, which the kernel arranges in the background.
func (p *Peer) awaitCarrier(link Link) {
	p.tb.Helper()
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		var remote bool
		p.Do(func() { remote = link.Remote.running() })
		if remote && link.Local.running() {
			return
		}
	}
	p.tb.Fatalf("link %s did not come up", link.Local.Interface)
}

func (e End) running() bool {
	found, err := net.InterfaceByName(e.Interface)
	return err == nil && found.Flags&net.FlagRunning != 0
}

func (p *Peer) check(err error) {
	p.tb.Helper()
	if err != nil {
		p.tb.Fatal(err)
	}
}

func ip(arguments ...string) error { return run("ip", arguments...) }

func run(program string, arguments ...string) error {
	if output, err := exec.Command(program, arguments...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %v: %w: %s", program, arguments, err, output)
	}
	return nil
}

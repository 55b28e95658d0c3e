package netns

import (
	"fmt"
	"net/netip"
	"testing"
)

// Bridge is a switch that joins several peers and the tests' own namespace.
type Bridge struct {
	End   // the tests' own place on it
	Peers []*Peer
}

// NewBridge makes a bridge and its peers, each with one link, and removes them
// when the test ends. It skips the test where that cannot be done.
func NewBridge(tb testing.TB, peers int) *Bridge {
	tb.Helper()
	subnet := linksMade.Add(1)
	b := &Bridge{End: newEnd("bridge", subnet, 1)}
	for range peers {
		b.Peers = append(b.Peers, NewPeer(tb, 0))
	}
	first := b.Peers[0]
	// With no querier, snooping might keep multicast from a port.
	if err := ip("link", "add", "name", b.Interface, "type", "bridge", "mcast_snooping", "0"); err != nil {
		tb.Skipf("needs a bridge: %v", err)
	}
	tb.Cleanup(func() { first.check(ip("link", "delete", b.Interface)) })
	first.check(b.configure())
	for i, p := range b.Peers {
		port := End{fmt.Sprintf("port%d-%d", subnet, i), b.Address}
		p.connect(Link{Local: port, Remote: newEnd("remote", subnet, byte(2+i))}, func(port End) error {
			return ip("link", "set", port.Interface, "master", b.Interface, "up")
		})
		if err := p.nft("add table ip faults; add chain ip faults in { type filter hook input priority 0; }"); err != nil {
			tb.Skipf("needs the nft command of nftables: %v", err)
		}
	}
	return b
}

// Ignore has a bridge's peer drop all that comes from an address, without a word to the sender.
func (p *Peer) Ignore(from netip.Addr) {
	p.tb.Helper()
	p.check(p.nft(fmt.Sprintf("add rule ip faults in ip saddr %v drop", from)))
}

// Heal undoes every Ignore.
func (b *Bridge) Heal() {
	for _, p := range b.Peers {
		p.check(p.nft("flush chain ip faults in"))
	}
}

func (p *Peer) nft(commands string) (err error) {
	p.Do(func() { err = run("nft", commands) })
	return err
}

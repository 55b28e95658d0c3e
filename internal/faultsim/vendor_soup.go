package faultsim

import (
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec/mold"
)

// soupFollower does for one group what a subscriber does that has no multicast: it
// follows SoupBinTCP, and gives its Machine what comes as MoldUDP64 on line A.
type soupFollower struct {
	*vendor
	group   uint8
	host    *host
	server  *process // nil while it is not logged in
	session mold.Session
	next    uint64
	heardAt time.Duration
}

func (f *soupFollower) follow() {
	switch {
	case f.weather.partitioned, f.server != nil && (f.host.process != f.server || f.chance(f.weather.tcpDeaths/5)):
		f.server = nil
	case f.server == nil:
		f.logIn()
	default:
		f.read()
	}
	f.after(wireDelay+f.between(0, 600*time.Millisecond+f.weather.tcpDelay), f.follow)
}

func (f *soupFollower) logIn() {
	if f.host = f.venue.source(); f.host == nil {
		return
	}
	current, err := f.host.itch.Session(f.group, mold.Session{})
	f.must(Kept, err)
	if f.session != (mold.Session{}) && f.session != current.Name {
		f.pass(moldPacket(current.Name, 1))
	}
	f.server, f.session, f.next = f.host.process, current.Name, current.Next
	f.pass(moldPacket(f.session, f.next))
}

func (f *soupFollower) read() {
	session, err := f.server.itch.Session(f.group, f.session)
	f.must(Kept, err)
	f.must(Kept, f.server.itch.Messages(f.group, f.session, f.next, int(session.Next-f.next), func(message []byte) error {
		packet := moldPacket(f.session, f.next, message)
		f.feeds.resent(f.group, packet)
		f.next++
		f.result.Counts["message followed over SoupBinTCP"]++
		f.pass(packet)
		return nil
	}))
	if session.Ended {
		f.server = nil
	} else if f.now-f.heardAt >= time.Second {
		f.pass(moldPacket(f.session, f.next))
	}
}

func (f *soupFollower) pass(packet []byte) {
	f.heardAt = f.now
	f.hear(f.group, feed.LineA, packet)
}

package replay

import (
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

// source answers the recovery services from what has been sent.
type source struct {
	archive *recovery.Archive
	groups  [256]sent
	day     atomic.Int32
}

// groupCopy is a group's books or boards at a mark. It passes over what does not
// fit them, as `book` does: after a gap there is no better answer.
type groupCopy struct {
	mu      sync.Mutex
	at      mark
	books   *rebuild.MBO
	boards  *rebuild.Standard
	itch    *rebuild.ITCH
	session mold.Session

	snapshot *resend.Snapshot // of at, once one is made
	refresh  *resend.Refresh
	glimpse  *resend.ITCHSnapshot
}

// catchUp brings the copy, which the caller has locked, to the latest whole mark.
func (s *source) catchUp(g *sent) error {
	g.mu.Lock()
	to, session, date := g.whole, g.session.Name, g.date
	g.mu.Unlock()
	c := &g.copy
	if c.books == nil || c.at.begin != to.begin || c.session != session {
		c.at, c.session = mark{end: to.begin}, session
		c.books, c.boards, c.itch = rebuild.NewMBO(), rebuild.NewStandard(), rebuild.NewITCH(date)
	}
	if c.at != to {
		c.snapshot, c.refresh, c.glimpse = nil, nil, nil
	}
	err := s.archive.Read(g.stream, c.at.end, int(to.end-c.at.end), func(packet []byte) error {
		switch group := uint8(g.stream.Index); {
		case feed.IsMBOGroup(group):
			_, _, _ = c.books.Apply(mbo.Packet(packet))
		case feed.IsITCHGroup(group):
			_, _, _ = c.itch.Apply(mold.Packet(packet).First())
		default:
			_, _, _ = c.boards.Apply(standard.Message(packet))
		}
		return nil
	})
	if c.at = to; err != nil {
		c.books = nil
	}
	return err
}

func (s *source) read(group uint8, reboots uint8, first uint32, count int, emit func([]byte) error, rolled func(next uint32) error) error {
	g := &s.groups[group]
	stretches, err := g.find(reboots, first, count)
	for _, part := range stretches {
		if err == nil && part.rolled {
			err = rolled(part.first)
		}
		if err == nil {
			err = s.archive.Read(g.stream, part.place, int(part.count), emit)
		}
	}
	return err
}

// Packets implements resend.Source.
func (s *source) Packets(group, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	if !feed.IsMBOGroup(group) {
		return resend.ErrUnknownGroup
	}
	return s.read(group, reboots, first, count, emit, nil)
}

// Snapshot implements resend.Source.
func (s *source) Snapshot(group uint8) (*resend.Snapshot, error) {
	if !feed.IsMBOGroup(group) {
		return nil, resend.ErrUnknownGroup
	}
	c := &s.groups[group].copy
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := s.catchUp(&s.groups[group]); err != nil {
		return nil, err
	}
	if c.snapshot == nil {
		c.snapshot = publisher.SnapshotOf(c.books.Books(), group, c.at.reboots, max(c.at.next, 1))
	}
	return c.snapshot, nil
}

// Status implements resend.StandardSource.
func (s *source) Status() (resend.Status, error) {
	if day := spec.Date(s.day.Load()); day != 0 {
		return resend.Status{Day: day}, nil
	}
	return resend.Status{}, resend.ErrOutOfService
}

// Messages implements resend.StandardSource.
func (s *source) Messages(_ spec.Date, group uint8, first uint32, count int, emit func([]byte) error, rolled func(uint32) error) error {
	if feed.IsMBOGroup(group) || feed.IsITCHGroup(group) {
		return resend.ErrUnknownGroup
	}
	return s.read(group, 0, first, count, emit, rolled)
}

// Refresh implements resend.StandardSource.
func (s *source) Refresh(_ spec.Date, group uint8) (*resend.Refresh, error) {
	if feed.IsMBOGroup(group) || feed.IsITCHGroup(group) {
		return nil, resend.ErrUnknownGroup
	}
	c := &s.groups[group].copy
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := s.catchUp(&s.groups[group]); err != nil {
		return nil, err
	}
	if c.refresh == nil {
		c.refresh = &resend.Refresh{Next: max(c.at.next, 1)}
		for _, board := range c.boards.Boards() {
			c.refresh.Boards = append(c.refresh.Boards, *board)
		}
	}
	return c.refresh, nil
}

// Reference implements resend.StandardSource. A recording cannot show that its reference data is whole.
func (*source) Reference(spec.Date) (*spec.Reference, uint32, error) {
	return nil, 0, resend.ErrOutOfService
}

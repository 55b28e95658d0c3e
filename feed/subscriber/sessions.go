package subscriber

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
)

// Each MoldUDP64 session is an epoch. Kehai's names say which, and of what day. Another
// venue's are numbered as they are met, so only the server can say which is the newer.

const (
	firstForeignEpoch = math.MaxUint8 + 1
	mostForeignNames  = 64
)

type origin struct {
	name  mold.Session
	date  spec.Date // zero for another venue's
	epoch uint32
}

type sessionNames struct {
	current *position // the stream's next packet, whose session's name is never forgotten
	kehai   origin    // the latest of Kehai's, as reading a name is slow
	foreign []origin  // by rising epoch
}

func (n *sessionNames) dateOf(name mold.Session) spec.Date {
	if name == n.kehai.name {
		return n.kehai.date
	}
	if slices.ContainsFunc(n.foreign, func(o origin) bool { return o.name == name }) {
		return 0
	}
	date, reboots, isKehai := name.Origin()
	if isKehai {
		n.kehai = origin{name, date, uint32(reboots)}
	}
	return date
}

// origin reads a name. One of another venue whose epoch is below least is numbered anew.
func (n *sessionNames) origin(name mold.Session, least uint32) origin {
	if n.dateOf(name) != 0 {
		return n.kehai
	}
	met := origin{name: name, epoch: firstForeignEpoch}
	if len(n.foreign) > 0 {
		met.epoch = n.foreign[len(n.foreign)-1].epoch + 1
	}
	at := slices.IndexFunc(n.foreign, func(o origin) bool { return o.name == name })
	if at >= 0 && n.foreign[at].epoch >= least {
		return n.foreign[at]
	}
	if at < 0 && len(n.foreign) == mostForeignNames {
		at = slices.IndexFunc(n.foreign, func(o origin) bool { return o.epoch != n.current.epoch })
	}
	if at >= 0 {
		n.foreign = slices.Delete(n.foreign, at, at+1)
	}
	n.foreign = append(n.foreign, met)
	return met
}

// name returns zero if it has been forgotten.
func (n *sessionNames) name(date spec.Date, epoch uint32) mold.Session {
	if epoch < firstForeignEpoch {
		return mold.SessionOf(date, uint8(epoch))
	}
	if at := slices.IndexFunc(n.foreign, func(o origin) bool { return o.epoch == epoch }); at >= 0 {
		return n.foreign[at].name
	}
	return mold.Session{}
}

// nameSession completes a request of an ITCH group.
func (s *stream) nameSession(c *call) {
	switch c.Date = s.day; c.purpose {
	case snapshot:
		c.Date = 0
	case probe:
		c.Count = 0
	default:
		c.Session, c.isGap = s.itch.names.name(cmp.Or(s.day, s.formerDay), c.Epoch), c.purpose == fill
	}
}

// readSession puts what the server said of its session into the terms of days and epochs.
func (s *stream) readSession(c *call, result *Result) {
	denied := errors.Is(result.Err, ErrNoSuchPackets)
	switch {
	case result.Err != nil && !denied:
		return
	case result.Session != mold.Session{}:
	case c.purpose == snapshot || c.purpose == probe:
		result.Err = errors.New("the server names no session")
		return
	case denied:
		return
	default:
		result.Date = c.Date
		return
	}
	current := s.itch.names.origin(result.Session, s.next.epoch)
	if result.Date, result.Epoch = current.date, current.epoch; c.purpose == snapshot || c.Date != 0 && current.date != 0 && current.date != c.Date {
		return
	}
	s.newestEpoch = max(s.newestEpoch, current.epoch)
	switch {
	case c.purpose == probe && current.epoch < c.Epoch:
		result.Err = ErrNoSuchPackets
	case c.purpose == probe, current.epoch > c.Epoch: // a server need not keep a session that is over
		result.Err = nil
	}
}

// epochAfter returns the epoch to read when the current one is over. Of another venue's
// names, those that were met before the server's may be of any age.
func (s *stream) epochAfter() uint32 {
	if s.newestEpoch >= firstForeignEpoch {
		return s.newestEpoch
	}
	return s.next.epoch + 1
}

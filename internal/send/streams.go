package send

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kehai/kehai/tcp/gateway"
)

// streams is how far a run has read in each session, from the one that it began in.
type streams struct {
	first   string
	places  map[string]*place
	reading *place
	doubts  []string // in words for the user
}

type place struct {
	next  uint64
	ended bool // nothing is known to be missing
}

func (s *streams) begin(session string, next uint64) {
	s.first, s.reading = session, &place{next: next}
	s.places = map[string]*place{session: s.reading}
}

// aheadOf reports whether more has been read than a gateway knows of.
func (s *streams) aheadOf(sessions []gateway.Session) bool {
	if len(sessions) == 0 {
		return false
	}
	current := sessions[len(sessions)-1]
	for name, p := range s.places {
		if name > current.Name || name == current.Name && p.next > current.Next {
			return true
		}
	}
	return false
}

// resume chooses the oldest session with messages to read, or else the current one.
func (s *streams) resume(sessions []gateway.Session) (name string, next uint64, current bool, err error) {
	for _, name := range slices.Sorted(maps.Keys(s.places)) {
		if p := s.places[name]; !p.ended && !slices.ContainsFunc(sessions, func(s gateway.Session) bool { return s.Name == name }) {
			p.ended = true
			s.doubts = append(s.doubts, fmt.Sprintf("the gateway no longer has session %s, so any notice from number %d on is missing", name, p.next))
		}
	}
	for i, session := range sessions {
		if current = i == len(sessions)-1; session.Name < s.first && !current {
			continue
		}
		p := s.places[session.Name]
		if p == nil {
			p = &place{next: session.First}
			s.places[session.Name] = p
		}
		if p.next > session.Next {
			if current {
				return "", 0, false, fmt.Errorf("session %s has gone back from message %d to %d, as with another data folder: check the book before sending again",
					session.Name, p.next, session.Next)
			}
			s.doubts = append(s.doubts, fmt.Sprintf("the exchange has lost messages %d to %d of session %s, so the last notices printed from it may not stand",
				session.Next, p.next-1, session.Name))
			p.next = session.Next
		}
		if p.ended = !current && p.next == session.Next; !p.ended {
			s.reading = p
			return session.Name, p.next, current, nil
		}
	}
	return "", 0, false, errors.New("the gateway lists no session")
}

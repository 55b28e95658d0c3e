package route

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// A SoupBinTCP login says how far a session has come, and Kehai's names say the
// day. So the replicas are asked for that first, and the furthest one is read.

const (
	// mostRerequested is about 25 datagrams. More are fetched sooner over TCP.
	mostRerequested = 1000
	// rerequestPatience allows three tries.
	rerequestPatience = 150 * time.Millisecond
)

var errLoggedIn = errors.New("the login was all that was wanted")

// Head is how far a session of ITCH has come.
type Head struct {
	Session mold.Session
	Next    uint64
}

// compare puts another venue's sessions in the order of their names.
func (h Head) compare(other Head) int {
	return cmp.Or(slices.Compare(h.Session[:], other.Session[:]), cmp.Compare(h.Next, other.Next))
}

// ITCHAddress returns the host and port of an ITCH group's feed over SoupBinTCP, and of its re-requests.
func (s Server) ITCHAddress(group uint8) string { return s.besideMBO(feed.ITCHPort(group)) }

// GlimpseAddress is the same for its snapshots.
func (s Server) GlimpseAddress(group uint8) string { return s.besideMBO(feed.GlimpsePort(group)) }

func (s Server) besideMBO(port uint16) string {
	host, service, _ := net.SplitHostPort(s.MBO) // dialling says what is wrong with a bad one
	base, _ := strconv.Atoi(service)
	return net.JoinHostPort(host, strconv.Itoa(base-feed.MBORecoveryPort+int(port)))
}

func (p *Part) itchClient(server Server, group uint8) resend.ITCHClient {
	return resend.ITCHClient{Address: server.ITCHAddress(group), SilenceTimeout: p.silence(3)}
}

// head asks about a session, or about the current one if that is zero.
func (p *Part) head(ctx context.Context, server Server, group uint8, session mold.Session) (head Head, err error) {
	err = p.itchClient(server, group).Stream(ctx, session, 0, func(named mold.Session, next uint64) error {
		head = Head{named, next}
		return errLoggedIn
	}, nil)
	switch {
	case errors.Is(err, errLoggedIn):
		return head, nil
	case err == nil:
		return Head{}, resend.ErrIncomplete
	default:
		return Head{}, err
	}
}

// heads returns the replicas that answer, the furthest first. known is a day that the exchange has been in, or zero.
func (p *Part) heads(ctx context.Context, known spec.Date, group uint8) ([]answer[Server, Head], error) {
	answers := gather(ctx, p.Replicas, p.inOrder(), func(ctx context.Context, server Server) (Head, error) {
		return p.head(ctx, server, group, mold.Session{})
	})
	newest, err := greatest(answers, Head.compare)
	if err != nil {
		return nil, err
	}
	answers = slices.DeleteFunc(answers, func(a answer[Server, Head]) bool { return a.err != nil })
	if day, _, isKehai := newest.Session.Origin(); isKehai && day < known && 2*len(answers) <= len(p.all) {
		return nil, behindError(day, known)
	}
	slices.SortStableFunc(answers, func(a, b answer[Server, Head]) int { return b.value.compare(a.value) })
	return answers, nil
}

// ITCHHead returns the current session of an ITCH group, by the replica that is furthest on.
// day is one that the exchange has been in, or zero.
func (m *Market) ITCHHead(ctx context.Context, day spec.Date, group uint8) (Head, error) {
	heads, err := m.given.heads(ctx, day, group)
	if err != nil {
		return Head{}, err
	}
	return heads[0].value, nil
}

// ITCHGroups returns the groups of the PTS that are served.
func (m *Market) ITCHGroups(ctx context.Context) (groups []uint8, err error) {
	accepted := false
	for _, group := range feed.ITCHGroups() {
		_, failure := m.ITCHHead(ctx, 0, group)
		// A server that is busy or starting rejects a login. So does a J-Market that has no night, on both ports.
		noNight := group == feed.JNightGroup && accepted && errors.Is(failure, resend.ErrNoSession) && !m.given.hasGlimpse(ctx, group)
		if accepted = failure == nil; accepted || errors.Is(failure, resend.ErrNoSession) && !noNight {
			groups = append(groups, group)
		} else if err = cmp.Or(err, failure); isSilence(failure) {
			return nil, failure // nothing can be told of this group, and the others would take as long
		}
	}
	if groups == nil {
		return nil, err
	}
	return groups, nil
}

func (p *Part) hasGlimpse(ctx context.Context, group uint8) bool {
	return slices.ContainsFunc(p.inOrder(), func(one *replica[Server]) bool {
		client := resend.ITCHClient{Address: one.server.GlimpseAddress(group), SilenceTimeout: p.silence(3)}
		return errors.Is(client.Stream(ctx, mold.Session{}, 1, func(mold.Session, uint64) error { return errLoggedIn }, nil), errLoggedIn)
	})
}

// ITCHRange is a run of one session's messages.
type ITCHRange struct {
	Group   uint8
	Session mold.Session
	First   uint64
	Count   int
}

func (r *ITCHRange) advance(messages int) {
	r.First, r.Count = r.First+uint64(messages), r.Count-messages
}

// packer puts each message of SoupBinTCP into a MoldUDP64 packet of its own.
func packer(session mold.Session, each func(mold.Packet) error) func(sequence uint64, message []byte) error {
	var packet []byte
	return func(sequence uint64, message []byte) error {
		packet = mold.AppendSingle(packet[:0], session, sequence, message)
		return each(packet)
	}
}

// ITCHGap is ITCHMessages for messages that are known to have been sent. It asks for a few over UDP first.
// If that brings them all, current is zero.
func (m *Market) ITCHGap(ctx context.Context, asked ITCHRange, each func(mold.Packet) error) (current mold.Session, err error) {
	p := m.given
	if asked.Count > mostRerequested || time.Now().UnixNano() < p.noUDPUntil.Load() {
		return m.ITCHMessages(ctx, asked, each)
	}
	one := p.inOrder()[0]
	client := resend.ITCHClient{Address: one.server.ITCHAddress(asked.Group), SilenceTimeout: min(rerequestPatience, p.timeout/4)}
	err = client.Rerequest(ctx, asked.Session, asked.First, asked.Count, func(packet mold.Packet) error {
		asked.advance(packet.Len())
		return stopping(each(packet))
	})
	if err == nil || errors.As(err, new(stop)) || ctx.Err() != nil {
		return mold.Session{}, err
	}
	p.failed(one, false)
	return m.ITCHMessages(ctx, asked, func(packet mold.Packet) error {
		p.noUDPUntil.Store(time.Now().Add(shunFor).UnixNano()) // the message was there to be had
		return each(packet)
	})
}

// ITCHMessages passes on a range over SoupBinTCP, of whichever replicas have it, and fewer if none has more. It returns
// the server's current session, also with resend.ErrBadSequence, which says that none has that session, or the range's next message.
func (m *Market) ITCHMessages(ctx context.Context, asked ITCHRange, each func(mold.Packet) error) (current mold.Session, err error) {
	p := m.given
	day, _, _ := asked.Session.Origin()
	heads, err := p.heads(ctx, day, asked.Group)
	if err != nil {
		return mold.Session{}, err
	}
	current, found := heads[0].value.Session, false
	today, _, _ := current.Origin()
	pack := packer(asked.Session, each)
	var doubt, lacks error // of a replica that may have had more, and of one with a gap
	for _, one := range heads {
		if its, _, _ := one.value.Session.Origin(); its != today || asked.Count == 0 {
			break
		}
		head, server := one.value, one.from.server
		if head.Session != asked.Session {
			if head, err = p.head(ctx, server, asked.Group, asked.Session); err != nil {
				if !errors.Is(err, resend.ErrNoSession) {
					doubt = err
				}
				continue
			}
		}
		if found = true; head.Next <= asked.First {
			continue
		}
		end := min(asked.First+uint64(asked.Count), head.Next)
		err = p.readITCH(ctx, server, &asked, end, pack)
		switch {
		case errors.As(err, new(stop)) || ctx.Err() != nil:
			return mold.Session{}, cmp.Or(err, ctx.Err())
		case errors.Is(err, resend.ErrBadSequence):
			lacks = err
		case asked.First < end:
			doubt = cmp.Or(err, resend.ErrIncomplete)
			p.failed(one.from, isSilence(err))
		}
	}
	switch {
	case doubt != nil && asked.Count > 0:
		return mold.Session{}, doubt
	case lacks != nil && asked.Count > 0:
		return current, lacks
	case !found:
		return current, fmt.Errorf("group %d has no session %q, and is in %q: %w", asked.Group, asked.Session[:], current[:], resend.ErrBadSequence)
	default:
		return current, nil
	}
}

// readITCH advances a range towards number end. A server can only hang up where it has a gap, and says so at the next login.
func (p *Part) readITCH(ctx context.Context, server Server, asked *ITCHRange, end uint64, each func(sequence uint64, message []byte) error) error {
	for {
		first := asked.First
		_, err := p.itchClient(server, asked.Group).Messages(ctx, asked.Session, first, int(end-first), func(sequence uint64, message []byte) error {
			asked.advance(1)
			return stopping(each(sequence, message))
		})
		if !errors.Is(err, resend.ErrIncomplete) || asked.First == first {
			return err
		}
	}
}

// Glimpse passes on the snapshot of the replica that is furthest on, and returns what follows it.
// The packets are numbered from 1. After an error, discard what each was given.
func (m *Market) Glimpse(ctx context.Context, group uint8, each func(mold.Packet) error) (at Head, err error) {
	p := m.given
	heads, err := p.heads(ctx, 0, group)
	for _, one := range heads {
		pack, given := packer(one.value.Session, each), uint64(0)
		client := resend.ITCHClient{Address: one.from.server.GlimpseAddress(group), SilenceTimeout: p.silence(2)}
		session, next, failure := client.Snapshot(ctx, func(message []byte) error {
			given++
			return pack(given, message)
		})
		if failure == nil && session != one.value.Session {
			failure = errors.New("a new session began during the request: try again")
		}
		if failure == nil || ctx.Err() != nil {
			return Head{session, next}, failure
		}
		p.failed(one.from, isSilence(failure))
		if err = errors.Join(err, failure); given > 0 {
			break
		}
	}
	return Head{}, err
}

// FollowITCH passes on what the furthest replica sends from now on, and returns nil at the end of
// its session. It tells begun where that is, once it has logged in.
func (m *Market) FollowITCH(ctx context.Context, group uint8, begun func(Head), each func(mold.Packet) error) error {
	heads, err := m.given.heads(ctx, 0, group)
	if err != nil {
		return err
	}
	head := heads[0].value
	client := resend.ITCHClient{Address: heads[0].from.server.ITCHAddress(group), SilenceTimeout: max(m.given.timeout, defaultTimeout)}
	return client.Stream(ctx, head.Session, head.Next, func(_ mold.Session, next uint64) error {
		begun(Head{head.Session, next})
		return nil
	}, packer(head.Session, each))
}

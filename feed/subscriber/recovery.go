package subscriber

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/spec"
)

const (
	maxRequestPackets = 50_000 // FLEX's limit
	// maxRefetch is the longest run of held packets that is fetched again so as to save a request.
	maxRefetch = 1000

	firstBackoff = 50 * time.Millisecond
	maxBackoff   = time.Second
	verifyPause  = 2 * time.Second
	// epochPatience is how long a new epoch waits for a failing server to give the end of the old one.
	epochPatience = time.Second
	// lagPatience is how long replicas may lack what the lines have shown. It outlasts an election.
	lagPatience = 2 * time.Second

	catchUpAttempts  = 6 // failures in a row before a catch-up gives up: about 1.5 s
	cutShortAttempts = 5 // fruitless replies before the packets are taken to be unreadable
	denialAttempts   = 3 // times that the server must deny what several datagrams have shown
)

// purpose is what a request is for.
type purpose uint8

const (
	none     purpose = iota
	snapshot         // new books
	fill             // the gaps before held packets
	tail             // whatever follows the last packet applied
	probe            // has an epoch begun?
	verify           // are the last packets applied the server's too?
)

// catchUpStep is the question that a catch-up has still to ask. The newest
// epoch is found before the tail is fetched, so no reset can fall between them unseen.
type catchUpStep uint8

const (
	caughtUp catchUpStep = iota
	mustVerify
	mustProbe
	mustFetch
)

// call is the one request that is in charge of a group's recovery.
type call struct {
	Request
	purpose         purpose
	step            catchUpStep // that it answers, if any
	sentAt, heardAt time.Duration
	received        uint64
	largest         bool // no request asks for more
	// overlap is how many packets at its start have been applied already. If they
	// are not the same again, the server is in another day, or has started afresh.
	overlap  uint64
	expected []byte // the first of them, if it is known
	differs  bool
	date     spec.Date // the latest in a snapshot's packets
	today    spec.Date // the calendar's, when it was sent
}

type recovery struct {
	call        call
	newestEpoch uint32 // the server has confirmed it; those before it are closed
	farBehind   bool   // the server has filled the largest request, so a wide gap is real

	failure            error // of the latest request
	failures, cutShort int   // in a row
	denials            int
	followAt           time.Duration // when to follow a new epoch without the server; 0 until it has failed
	retryAt            time.Duration
	lagUntil           time.Duration // when to believe replicas that lack what the lines have shown; 0 unless they do
	snapshotAt         time.Duration // the earliest for another

	verifyAt, verifiedAt time.Duration
	suspect              position // the old number that called for verifying

	catchUp        catchUpStep
	catchUpPackets uint64
	outrun         bool // the flow outran fetching: one request after a snapshot is to be enough
}

func (s *stream) awaits(request Request) bool {
	return s.call.purpose != none && s.call.ID == request.ID
}

func (s *stream) abandon() {
	s.call.purpose = none
	s.format.discard()
}

func (s *stream) beginCatchUp() {
	s.catchUp, s.catchUpPackets, s.outrun, s.failures, s.retryAt = mustVerify, 0, false, 0, 0
	s.call.step = caughtUp // its answer may be older than this moment
}

// plan makes the next request if one is due, and reports whether it did.
func (s *stream) plan(now time.Duration) bool {
	switch c := &s.call; {
	case c.purpose == none:
	case now-c.heardAt >= s.limits.ReplyTimeout:
		s.finish(now, Result{Err: fmt.Errorf("the recovery server was silent for %v", s.limits.ReplyTimeout)})
	case c.purpose == fill && s.next.sequence >= c.end() && now >= s.gapDue() && s.doubtAt == never:
		s.abandon() // the lines did its work, and a new gap need not wait for it
	default:
		return false
	}
	if now < s.retryAt {
		return false
	}
	if s.synced && s.farBehind && s.tooFarBehind() {
		s.loseSync(now, TooFarBehind, nil)
	}
	switch {
	case !s.synced:
		s.ask(now, snapshot, Range{}, caughtUp)
	case now >= s.verifyDue():
		s.askToVerify(now, caughtUp)
	case s.next.epoch < s.newestEpoch:
		s.ask(now, tail, s.rest(), caughtUp)
	case s.catchUp != caughtUp:
		s.askToCatchUp(now)
	case now >= s.gapDue() && s.held.first().epoch > s.next.epoch:
		s.ask(now, probe, Range{s.held.first().epoch, 1, 1}, caughtUp)
	case now >= s.fillDue():
		s.ask(now, fill, s.gaps(), caughtUp)
	case (s.newEpoch || s.refilling || s.delivered != 0) && s.held.len() == 0:
		s.ask(now, tail, s.rest(), caughtUp)
	default:
		return false
	}
	return true
}

func (s *stream) ask(now time.Duration, why purpose, packets Range, step catchUpStep) {
	s.stats.Requests++
	s.call = call{
		Request: Request{ID: s.stats.Requests, Group: s.stats.Group, Snapshot: why == snapshot, Range: packets},
		purpose: why, step: step, sentAt: now, heardAt: now, today: s.calendar.today, largest: packets.Count == s.rest().Count,
	}
	c := &s.call
	if s.itch != nil {
		s.nameSession(c)
	}
	if why == snapshot || why == probe {
		return
	}
	if c.Date = s.day; s.anchor.sequence != 0 {
		c.overlap, c.expected = s.next.sequence-s.anchor.sequence, bytes.Clone(s.anchor.packet)
	} else if why == verify {
		c.overlap = min(s.next.sequence-1, 1)
	}
	c.First -= c.overlap
	c.Count = min(max(c.Count+c.overlap, 1), maxRequestPackets)
}

func (s *stream) askToVerify(now time.Duration, step catchUpStep) {
	s.ask(now, verify, Range{s.next.epoch, s.next.sequence, 0}, step)
	s.verifyAt, s.verifiedAt = never, now
}

func (s *stream) askToCatchUp(now time.Duration) {
	switch {
	case s.catchUp == mustVerify:
		s.askToVerify(now, mustVerify)
	case s.catchUp == mustProbe && s.next.epoch < s.format.lastEpoch():
		s.ask(now, probe, Range{s.next.epoch + 1, 1, 1}, mustProbe)
	default:
		s.ask(now, tail, s.rest(), mustFetch)
	}
}

// rest is the largest request from the next packet on.
func (s *stream) rest() Range {
	return Range{s.next.epoch, s.next.sequence, uint64(min(maxRequestPackets, s.limits.MaxGap))}
}

// gaps is one request for the first gap and for those close behind it.
func (s *stream) gaps() Range {
	packets := s.rest()
	limit := packets.end()
	end := min(s.held.first().sequence, limit)
	expected := end
	for _, held := range s.held.all() {
		if held.epoch != packets.Epoch || held.sequence > limit || expected-end > maxRefetch {
			break
		}
		if held.position == s.next || s.waryOf(held.time(), held.position) {
			end = min(held.sequence+1, limit)
		} else if held.sequence > expected {
			end = held.sequence
		}
		expected = held.end()
	}
	packets.Count = end - packets.First
	return packets
}

func (s *stream) tooFarBehind() bool {
	most := uint64(s.limits.MaxGap)
	if s.catchUp != caughtUp && s.catchUpPackets > most {
		return true
	}
	return s.held.len() > 0 && s.held.first().epoch == s.next.epoch && s.held.first().sequence-s.next.sequence > most
}

func (s *stream) reply(now time.Duration, packet []byte) {
	c := &s.call
	c.heardAt = now
	if c.purpose == snapshot {
		if err := s.format.stage(packet); err != nil {
			s.finish(now, Result{Err: fmt.Errorf("the snapshot is unsound: %w", err)})
		} else {
			c.date = max(c.date, s.format.inspect(packet).date)
		}
		return
	}
	at, err := s.format.locate(packet)
	if want := (position{c.Epoch, c.First + c.received}); err == nil && (at != want || c.received == c.Count) {
		err = fmt.Errorf("packet %d of epoch %d was not asked for", at.sequence, at.epoch)
	}
	if err != nil {
		s.finish(now, Result{Err: fmt.Errorf("%w: %w", ErrCutShort, err)})
		return
	}
	c.received++
	if c.purpose == probe {
		return
	}
	switch found := s.format.inspect(packet); {
	case s.contradicts(c, packet, found):
		c.differs = true
		s.finish(now, Result{})
	case c.purpose != verify && at == s.next:
		came := arrivalAt(now)
		if s.holdsNext() {
			came = s.held.pop().arrival
		} else {
			s.stats.Recovered++
		}
		s.apply(now, came, packet, found)
		s.applyHeld(now)
	}
}

// finish acts on the end of the request in charge.
func (s *stream) finish(now time.Duration, result Result) {
	c := s.call
	s.call.purpose, s.farBehind = none, false
	if s.itch != nil {
		s.readSession(&c, &result)
	}
	denied := errors.Is(result.Err, ErrNoSuchPackets) && c.purpose != snapshot
	if result.Err == nil && c.purpose == snapshot && result.Next == 0 {
		result.Err = errors.New("the snapshot names no next packet")
	}
	otherDay := c.Date != 0 && result.Date != 0 && result.Date != c.Date
	// The end of an epoch that is over may have been lost in a power cut.
	missing := c.received < c.overlap && result.Next < s.next.sequence && !denied && s.next.epoch >= s.newestEpoch
	if missing && result.MayLag && result.Err == nil && !otherDay && s.onlyLags(now, &c) {
		result.Err = errReplicasBehind
	}
	if result.Err != nil && !denied && !otherDay {
		s.fail(now, &c, result.Err)
		return
	}
	s.failure, s.failures, s.cutShort, s.followAt = nil, 0, 0, 0
	if result.MayLag && !otherDay && s.waitsForReplicas(now, &c, &result, denied) {
		return
	}
	if c.step == mustVerify {
		s.catchUp = mustProbe
	}
	unproven := c.purpose == verify && (denied || s.outdated() && result.Date == 0 && !s.anchor.proves())
	switch {
	case c.purpose == snapshot:
		if s.catchUp != caughtUp && s.catchUpPackets > uint64(s.limits.MaxGap) {
			s.catchUpPackets, s.outrun = 0, true
		}
		s.settleDoubt(&c)
		s.adoptSnapshot(now, position{result.Epoch, result.Next}, cmp.Or(result.Date, c.date))
	case c.purpose == probe && !otherDay:
		s.probed(now, &c, denied)
	case otherDay || c.differs || missing || unproven:
		s.beginAgain(now, result.Date)
	case result.Next > s.next.sequence:
		s.learnDay(result.Date)
		s.beginRun(now, position{s.next.epoch, result.Next})
	default:
		s.learnDay(result.Date)
		s.settleDoubt(&c)
		if c.purpose != verify && result.Next == 0 {
			s.fetched(now, &c, denied)
		}
		s.applyHeld(now)
	}
}

// waitsForReplicas reports whether a reply lacked packets that have come, and is to be asked for again.
func (s *stream) waitsForReplicas(now time.Duration, c *call, result *Result, denied bool) bool {
	short := c.purpose != snapshot && !c.differs && result.Next == 0 && (denied || c.received < c.Count)
	shown := s.held.len() > 0 && s.held.first().time() < c.sentAt && s.held.first().epoch == c.Epoch
	if !short || !shown && (c.purpose == probe || !denied && c.received >= c.overlap) {
		s.lagUntil = 0
		return false
	}
	if s.lagUntil = cmp.Or(s.lagUntil, now+lagPatience); now >= s.lagUntil+lagPatience { // that wait was for an earlier lack
		s.lagUntil = now + lagPatience
	}
	if now >= s.lagUntil {
		return false
	}
	if s.retryAt = now + firstBackoff; c.purpose == verify && c.step == caughtUp {
		s.verifyAt = s.retryAt
	}
	return true
}

var errReplicasBehind = errors.New("the replicas that answer lack packets that have been applied")

// onlyLags reports whether replicas that still lack what was applied are to count as down. Replicas
// lose nothing, so only the lines can show a fresh start. To assume one would deliver trades twice.
func (s *stream) onlyLags(now time.Duration, c *call) bool {
	linesWentBack := s.unexplained.len() >= manyOldNumbers || s.itch != nil && s.suspect.sequence != 0 // by a heartbeat
	sameDay := c.Date != 0 && !c.differs && !s.outdated()
	return sameDay && !linesWentBack && s.lagUntil != 0 && now >= s.lagUntil
}

func (s *stream) probed(now time.Duration, c *call, denied bool) {
	if !denied {
		s.newestEpoch = max(s.newestEpoch, c.Epoch)
		return
	}
	if c.step == mustProbe {
		s.catchUp = mustFetch
	}
	s.disbelieve(now, func(p heldPacket) bool { return p.epoch >= c.Epoch && p.time() < c.sentAt })
}

func (s *stream) fetched(now time.Duration, c *call, denied bool) {
	if c.step == mustFetch {
		s.catchUpPackets += c.received - min(c.received, c.overlap)
	}
	switch {
	case c.received == c.Count:
		s.farBehind, s.denials = c.largest, 0
		if c.step == mustFetch && s.outrun {
			s.catchUp = caughtUp
		}
	case s.next.epoch < s.newestEpoch && s.itch != nil: // its server may have let the session go
		s.leaveEpoch(now, s.epochAfter())
	case s.next.epoch < s.newestEpoch:
		s.beginEpoch(now, s.next.epoch+1)
	case denied:
		s.loseSync(now, TooFarBehind, ErrNoSuchPackets)
	default: // that was all that has been published
		s.movedAt, s.newEpoch, s.refilling = now, false, false
		if s.delivered != 0 {
			s.resumeDelivery()
		}
		s.disbelieve(now, func(p heldPacket) bool { return p.epoch == c.Epoch && p.time() < c.sentAt })
		if c.step != mustFetch {
			return
		}
		if s.whole() {
			s.catchUp = caughtUp
		} else {
			s.retryAt = now + firstBackoff
		}
	}
}

// disbelieve drops held packets that the server did not have after they had
// come. If there are several it is asked again first, as it may only be lagging.
func (s *stream) disbelieve(now time.Duration, denied func(heldPacket) bool) {
	datagrams := 0
	for _, packet := range s.held.all() {
		if denied(packet) {
			if datagrams++; packet.onBothLines() {
				datagrams++
			}
		}
	}
	if datagrams > 1 && s.denials < denialAttempts {
		s.denials++
		s.retryAt = now + backoff(s.denials)
		return
	}
	s.stats.Strays += uint64(s.held.remove(denied))
	s.denials = 0
}

func (s *stream) fail(now time.Duration, c *call, err error) {
	s.format.discard()
	s.stats.Failures++
	if c.received > 0 && s.movedAt > c.sentAt {
		s.failures, s.cutShort = 0, 0 // it brought the books forward
	} else if errors.Is(err, ErrCutShort) && (c.purpose == fill || c.purpose == tail) {
		s.cutShort++
	}
	s.failure = err
	s.failures++
	s.retryAt = now + backoff(s.failures)
	if c.purpose == verify && s.day == 0 && hasStandardFraming(s.stats.Group) {
		s.verifyAt = now + verifyPause // only the server knows Standard's date
	}

	switch epoch := max(s.held.attestedEpoch(), s.newestEpoch); {
	case !s.synced:
	case epoch > s.next.epoch:
		if s.outOfPatience(now) {
			s.leaveEpoch(now, epoch)
		}
	case s.cutShort >= cutShortAttempts:
		s.cutShort = 0
		s.loseSync(now, TooFarBehind, err)
	case s.unexplained.len() > 0 || s.holdsNext():
		if s.outOfPatience(now) {
			s.followLines(now)
		}
	case c.step != caughtUp && s.format.ended() && s.held.len() == 0 && !s.outdated():
		s.catchUp = caughtUp // the server closes with the day
	}
}

// outOfPatience reports whether the server has failed for so long that the lines are followed without it.
func (s *stream) outOfPatience(now time.Duration) bool {
	s.followAt = cmp.Or(s.followAt, now+epochPatience)
	return now >= s.followAt
}

// leaveEpoch gives up the end of the current epoch: the lines suffice for the new books.
func (s *stream) leaveEpoch(now time.Duration, newEpoch uint32) {
	if after, _ := s.held.find(position{s.next.epoch + 1, 0}); after > 0 {
		s.skipped = Range{s.next.epoch, s.next.sequence, s.held.all()[after-1].end() - s.next.sequence}
		s.stats.Missed += s.skipped.Count
	}
	s.followAt = 0
	s.beginEpoch(now, newEpoch)
}

func backoff(failures int) time.Duration { return min(firstBackoff<<min(failures-1, 8), maxBackoff) }

package drill

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec/standard"
)

const (
	// An answer may have this many lines more than twice a right one.
	spareLines   = 100_000
	pollInterval = 5 * time.Millisecond
)

// join starts the handler. Its first answer shows that it has its books, and it owes every trade from then on.
func (r *run) join(ctx context.Context) error {
	link, err := r.options.Launch(ctx, r.environment())
	if err != nil {
		return err
	}
	r.handler, r.joined = newHandler(link), timedStep{r.step, r.now}
	r.wire.mu.Lock()
	r.owed = len(r.wire.trades)
	r.wire.mu.Unlock()

	var words []string
	err = r.handler.read(ctx, r.options.Timeout, spareLines, func(line string) (bool, error) {
		if words = strings.Fields(strings.ToLower(line)); words[0] != readyWord || len(words) > 2 || len(words) == 2 && layouts[Feed(words[1])] == nil {
			return false, errors.New("its first line must be `ready mbo`, `ready standard` or `ready itch`. Logs belong on standard error")
		}
		return true, nil
	})
	if len(words) == 2 && err == nil {
		r.feed = Feed(words[1])
	}
	r.feed = cmp.Or(r.feed, MBO)
	switch {
	case errors.Is(err, errSilent):
		r.silence = failf("the handler hangs, or does not know the protocol: it did not say `ready` within %v", r.options.Timeout)
		return nil
	case errors.Is(err, errEnded):
		return failf("the handler %s before it said `ready`", r.handler.ending(ctx))
	case err != nil:
		return err
	case r.options.Feed != "" && r.feed != r.options.Feed:
		return failf("the handler takes the feed %s, and --feed says %s", r.feed, r.options.Feed)
	case r.feed == ITCH && !r.drill.onPTS:
		return failf("the handler takes the feed itch, which only the PTS has: give `kehai drill run` --feed itch too")
	}
	return r.check(ctx)
}

func (r *run) check(ctx context.Context) error {
	if r.silence != nil {
		return nil
	}
	r.wire.flush(reorder)
	want, err := r.expected(ctx)
	if err != nil {
		return err
	}
	var positions []Position
	r.wire.mu.Lock()
	for _, group := range r.feed.groups() {
		positions = append(positions, r.wire.last(group))
	}
	r.asked = r.wire.mark()
	r.wire.mu.Unlock()

	r.handler.send(formatRequest(positions))
	got, err := r.readAnswer(ctx, want, r.options.Timeout)
	switch {
	case errors.Is(err, errSilent) && r.checks == 0 && got.rows == 0:
		r.silence = failf("the handler hangs, or does not flush its output: it did not answer the first `check` within %v", r.options.Timeout)
		return nil
	case errors.Is(err, errSilent):
		return r.silent(got)
	case errors.Is(err, errEnded):
		return failf("the handler %s before it had answered", r.handler.ending(ctx))
	case err != nil:
		return err
	}
	return r.judge(want, got)
}

func (w *wire) mark() mark { return mark{len(w.packets), len(w.requests)} }

func (r *run) silent(got *answer) error {
	f := failf("the handler hangs: it did not answer within %v%s", r.options.Timeout,
		textIf(got.rows > 0, fmt.Sprintf(", but for %s with no `end`", count(got.rows, "row"))))
	r.wire.mu.Lock()
	defer r.wire.mu.Unlock()
	if cause := r.silenceCause(); cause != "" && got.rows == 0 {
		f.section("Likely cause: "+cause, nil)
	}
	return f
}

// expected returns the matcher's own books, or the boards as they have been published.
// So is ITCH's status, which has fewer states than the matcher's.
func (r *run) expected(ctx context.Context) (*answer, error) {
	var books []*book.Book
	var boards []standard.Board
	var err error
	if stopped := r.market.Do(ctx, func(e *exchange.Engine) {
		if r.resting = e.Resting(); r.feed == Standard {
			boards = e.Boards()
		} else {
			books, err = e.Books()
		}
	}); stopped != nil {
		return nil, stopped
	}
	if r.feed == ITCH && err == nil {
		books, err = r.wire.withITCHStatus(books)
	}
	var text bytes.Buffer
	if err := cmp.Or(err, new(Responder).Answer(&text, books, boards)); err != nil {
		return nil, err
	}
	want := &answer{}
	for line := range strings.Lines(text.String()) {
		if line = tidy(line); line != "" {
			if _, err := want.take(r.feed, line); err != nil {
				return nil, fmt.Errorf("the exchange's own row %q: %w", line, err)
			}
		}
	}
	return want, nil
}

// take adds a line to an answer, and reports whether it was the last.
func (a *answer) take(f Feed, line string) (bool, error) {
	if strings.EqualFold(line, endWord) {
		return true, nil
	}
	r, err := parseRow(f, line)
	if err == nil {
		a.add(r)
	}
	return false, err
}

func (r *run) readAnswer(ctx context.Context, want *answer, timeout time.Duration) (*answer, error) {
	r.wire.mu.Lock()
	most := spareLines + 2*(want.rows+len(r.wire.trades))
	r.wire.mu.Unlock()
	got := &answer{}
	return got, r.handler.read(ctx, timeout, most, func(line string) (bool, error) { return got.take(r.feed, line) })
}

func (r *run) judge(want, got *answer) error {
	r.wire.mu.Lock()
	defer r.wire.mu.Unlock()
	if found := slices.Concat(compareBooks(want, got, true), compareTrades(r.feed, r.wire.trades, r.owed, got.trades, r.told)); len(found) > 0 {
		return r.explain(found)
	}
	if len(r.wire.requests) == maxRequests {
		return failf("the handler floods the recovery service: it has made %d requests", maxRequests)
	}
	r.checks++
	r.passed = mark{r.asked.packets, len(r.wire.requests)}
	return nil
}

// checkFromLines also fails a handler that got most of its packets by TCP, though a line had brought them.
func (r *run) checkFromLines(ctx context.Context) error {
	before := r.passed
	if err := r.check(ctx); err != nil || r.silence != nil {
		return err
	}
	r.wire.mu.Lock()
	defer r.wire.mu.Unlock()
	brought := slices.DeleteFunc(slices.Clone(r.wire.packets[before.packets:]), func(p *packet) bool {
		return !r.feed.has(p.Group) || p.issue.IsZero() || !p.delivered()
	})
	fetched := slices.DeleteFunc(slices.Clone(brought), func(p *packet) bool { return !p.fetched })
	if len(fetched) <= len(brought)*3/4 {
		return nil
	}
	r.passed = before
	issue := fetched[0].issue
	f := failf("issue %v and others: the handler fetched %d of the %d packets that a line had brought it", issue, len(fetched), len(brought))
	f.section("Likely cause: "+cmp.Or(lineCause(fetched), "it does not hear the lines, or fetches before it has read them."), nil)
	f.section("Packets that touched it (group:reboot count:number):", r.showPackets(slices.DeleteFunc(fetched, func(p *packet) bool { return p.issue != issue }), nil))
	return f
}

// checkUnprompted first waits for the handler to fetch, by itself, the lost packets that a later one has shown.
func (r *run) checkUnprompted(ctx context.Context) error {
	r.wire.flush(reorder)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for deadline := time.Now().Add(r.options.Timeout); r.silence == nil && !r.handler.ended(); {
		f := r.unfilledGaps()
		if f == nil {
			break
		} else if time.Now().After(deadline) {
			return f
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return r.check(ctx)
}

func (r *run) unfilledGaps() *failure {
	r.wire.mu.Lock()
	defer r.wire.mu.Unlock()
	var shown [256]bool
	var missed []*packet
	for _, p := range slices.Backward(r.recent()) {
		if shown[p.Group] = shown[p.Group] || p.delivered(); shown[p.Group] && p.missed() && !p.issue.IsZero() {
			missed = append(missed, p)
		}
	}
	if missed == nil {
		return nil
	}
	slices.Reverse(missed)
	r.asked = r.wire.mark()
	issue, tail := missed[0].issue, "Health checks take numbers, and show a lost tail."
	if r.feed == ITCH {
		tail = "Heartbeats have the next number, and show a lost tail."
	}
	f := failf("issue %v: %v after the lines showed a gap, the handler had still not fetched %s", issue, r.options.Timeout, count(len(missed), "packet"))
	f.section("Likely cause: "+gapCause(missed[0])+" "+tail, nil)
	f.section("Packets that touched it (group:reboot count:number):", r.showPackets(slices.DeleteFunc(missed, func(p *packet) bool { return p.issue != issue }), nil))
	return f
}

func (r *run) checkLast(ctx context.Context) error {
	r.wire.mend()
	r.wire.setOutage(false)
	return r.check(ctx)
}

// endInput makes the last request, and has the handler exit.
func (r *run) endInput(ctx context.Context) error {
	want, err := r.expected(ctx)
	if err != nil {
		return err
	}
	r.wire.mu.Lock()
	r.asked = r.wire.mark()
	r.wire.mu.Unlock()
	r.handler.closeInput()
	if r.silence != nil {
		return r.judgeBookFile(ctx, want)
	}
	got, err := r.readAnswer(ctx, want, r.options.Timeout)
	if errors.Is(err, errSilent) {
		return r.silent(got)
	} else if err != nil && !errors.Is(err, errEnded) {
		return err
	}
	if err := r.handler.wait(ctx, r.options.Timeout); errors.Is(err, errSilent) {
		return failf("the handler hangs: it had not exited %v after its last answer", r.options.Timeout)
	} else if err != nil {
		return failf("the handler died (%v)", err)
	}
	if got.rows == 0 && want.rows > 0 {
		return failf("the handler exited without an answer: the end of input is the last request")
	}
	return r.judge(want, got)
}

// judgeBookFile says how far a handler gets that only prints its books when its input ends.
func (r *run) judgeBookFile(ctx context.Context, want *answer) error {
	got, err := r.readAnswer(ctx, want, r.options.Timeout/3) // it has had its time once
	f := r.silence
	if rubbish, ok := errors.AsType[*failure](err); ok {
		f.section("The drill was played all the same, and at the end of input "+rubbish.reason, nil)
		return f
	} else if got.rows == 0 {
		f.section("The drill was played all the same, and at the end of input it printed no books.", nil)
		return f
	}
	const remedy = "To pass, it must also say `ready`, flush its output, and answer each `check` with books, status and trades."
	r.wire.mu.Lock()
	defer r.wire.mu.Unlock()
	if found := compareBooks(want, got, r.feed == Standard); len(found) > 0 {
		wrong := r.explain(found)
		f.section(fmt.Sprintf("The books that it printed at the end of input are wrong: %s.", wrong.reason), []string{remedy})
		f.details = append(f.details, wrong.details...)
	} else {
		f.section("The books that it printed at the end of input are right, but one snapshot would give those.", []string{remedy})
	}
	return f
}

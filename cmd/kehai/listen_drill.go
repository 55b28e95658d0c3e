package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/drill"
	"github.com/kehai/kehai/spec/standard"
)

const (
	drillPoll = 2 * time.Millisecond
	// After so many polls with no packet, the lines are taken to have brought all that they will.
	drillIdlePolls = 25
)

// newResponder has the handler note trades too, for a drill.
func newResponder(handler *subscriber.Handler) *drill.Responder {
	r := &drill.Responder{}
	handler.Transaction = func(_ uint8, tx *book.Transaction, _ *book.Book) { r.Transaction(tx) }
	handler.Board = func(_ uint8, b *standard.Board, changes standard.Changes) { r.Board(b, changes) }
	return r
}

// answerRequests answers a drill until its input ends.
func (f *listenFlags) answerRequests(ctx context.Context, in io.Reader, out io.Writer, sub *subscriber.Subscriber, r *drill.Responder) error {
	if err := r.Ready(out, drill.Feed(f.feed)); err != nil {
		return err
	}
	lines := bufio.NewScanner(in)
	for lines.Scan() {
		if strings.TrimSpace(lines.Text()) == "" {
			continue
		}
		positions, err := drill.ParseRequest(lines.Text())
		if err != nil {
			return badInput(fmt.Errorf("standard input: %w", err))
		}
		if err := f.reach(ctx, sub, positions); err != nil {
			return err
		}
		if err := r.Answer(out, sub.Books(), sub.Boards()); err != nil {
			return err
		}
	}
	return lines.Err()
}

// reach returns once every group is in sync past its position. It fetches only what the lines do not bring.
func (f *listenFlags) reach(ctx context.Context, sub *subscriber.Subscriber, positions []drill.Position) error {
	poll := time.NewTicker(drillPoll)
	defer poll.Stop()
	var packets uint64
	for idle := 0; idle < drillIdlePolls; idle++ {
		stats := sub.Stats()
		if !slices.ContainsFunc(stats, func(g subscriber.GroupStats) bool {
			return !g.Trusted() || slices.ContainsFunc(positions, func(p drill.Position) bool {
				return p.Group == g.Group && p.Compare(drill.Position{Reboots: uint8(g.Epoch), Sequence: uint32(g.Next)}) >= 0
			})
		}) {
			return nil
		}
		if sum, _ := sumGroups(stats); sum.Packets != packets {
			packets, idle = sum.Packets, 0
		}
		<-poll.C
	}
	return f.catchUpWith(ctx, sub)
}

package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// A Stopped exchange keeps its notices in memory, and at this much takes no more orders to refuse.
const maxStoppedNoticeBytes = 64 << 20

// ErrJournal marks a failure of the journal, after which an Engine can Stop.
var ErrJournal = errors.New("the journal has failed")

// Stopped is the exchange after its journal has failed. It writes nothing. Under
// the spare numbers it shows vendors the last stored books with flag D0, and in a
// spare session it refuses every order. The orders of the failed batch get no
// answer, even if they are sent again: only a restart can tell whether they stand.
type Stopped struct {
	core        *Core // it is ahead of the store, so only its ledger and logins are used
	store       *recovery.Store
	spare       Numbers
	at          spec.Time
	recalled    atomic.Pointer[feeds]
	noticeBytes int
}

// Stop ends the Engine's use after ErrJournal, or after DiskWatch.GiveUp. It
// returns nil if this run has stored nothing, and so has no numbers to spare.
func (e *Engine) Stop() *Stopped {
	reserved, running := e.store.Abandon()
	e.stop()
	if e.failure = cmp.Or(e.failure, ErrJournal); !running {
		return nil
	}
	s := &Stopped{core: e.Core, store: e.store, spare: spareOf(reserved), at: e.now}
	s.core.onNotice, s.core.ledger = nil, e.ledgerBefore // no login has heard of a reboot in the failed batch
	s.core.openSessions(Session{Epoch: s.spare.Reboots, First: 1})
	s.core.tellLogins(order.RefuseOrders, spec.IssueCode{})
	return s
}

// Resting counts the orders on all books. After a failure it leaves out the batch in doubt, as the feeds do.
func (e *Engine) Resting() int {
	if e.failure != nil {
		return e.storedResting
	}
	return e.Core.Resting()
}

// Session returns the spare session.
func (s *Stopped) Session() Session { return s.core.session }

// Reboots returns the spare reboot count.
func (s *Stopped) Reboots() uint8 { return s.spare.Reboots }

// Full reports whether the gateway must be closed, as no more notices can be kept.
func (s *Stopped) Full() bool { return s.noticeBytes > maxStoppedNoticeBytes }

// Recall reads the stored books, and has the next Step reset the feeds with them.
// It may take long, so another goroutine may call it. A group that cannot be read
// is reset all the same, with empty books.
func (s *Stopped) Recall(books *publisher.MBORecovery, boards *publisher.StandardRecovery) error {
	day := s.core.day
	f, err := newFeeds(day)
	if err != nil {
		return err
	}
	// The failed batch may hold a trade on ToSTNeT, for which no book stands in. If that
	// group's numbers rolled forward now, vendors would be past it when a restart finds it.
	f.boardless = slices.DeleteFunc(f.boardless, func(b *boardlessGroup) bool { return b.Group() == feed.ToSTNeTGroup })
	storedBooks, booksErr := recallBooks(books, day)
	storedBoards, boardsErr := recallBoards(boards, day)
	for i := range day.standardConfig().Listings {
		board, stored := storedBoards[day.Issues[i].Code]
		if !stored {
			board = f.standard.Board(i)
		}
		board.Status.Flag, board.Status.Time = spec.OrdersRefused, standard.ClockOf(s.at)
		f.standard.Adopt(i, &board)
	}
	if err := f.reset(s.spare, s.at, func(issue int, tx *book.Transaction) {
		code := day.Issues[issue].Code
		cmp.Or(storedBooks[code], book.New(code)).Snapshot(tx)
		tx.Time, tx.Update, tx.HasStatus = s.at, tx.Update+1, true
		tx.Status.Phase, tx.Status.Flag = cmp.Or(tx.Status.Phase, spec.MorningAcceptance), spec.OrdersRefused
	}); err != nil {
		return err
	}
	if f.itch != nil {
		booksErr = f.itch.Suspend(s.spare.Reboots, s.at, publisher.NewITCHRecovery(s.store.Archive(), day.Feeds.ITCHGroups(), day.Date))
	}
	s.recalled.Store(f)
	return errors.Join(booksErr, boardsErr)
}

func recallBooks(source *publisher.MBORecovery, day *Day) (books map[spec.IssueCode]*book.Book, failures error) {
	books = map[spec.IssueCode]*book.Book{}
	for _, group := range day.Feeds.MBOGroups() {
		stored := rebuild.NewMBO()
		image, err := source.Snapshot(group)
		if err == nil {
			for packet := range (&recovery.Run{Sizes: image.Sizes, Data: image.Data}).Messages() {
				_, _, applyErr := stored.Apply(mbo.Packet(packet))
				err = cmp.Or(err, applyErr)
			}
		}
		if err != nil {
			failures = cmp.Or(failures, fmt.Errorf("group %d: %w", group, err))
			continue
		}
		for _, b := range stored.Books() {
			books[b.Issue()] = b
		}
	}
	return books, failures
}

func recallBoards(source *publisher.StandardRecovery, day *Day) (boards map[spec.IssueCode]standard.Board, failures error) {
	boards = map[spec.IssueCode]standard.Board{}
	for _, group := range day.Feeds.StandardGroups() {
		image, err := source.Refresh(day.Date, group)
		if err != nil {
			failures = cmp.Or(failures, fmt.Errorf("group %d: %w", group, err))
			continue
		}
		for _, board := range image.Boards {
			boards[board.Issue] = board
		}
	}
	return boards, failures
}

// Step refuses the input's orders, and sends its health checks. Its output is in the Archive.
func (s *Stopped) Step(in *Input) *Output {
	c, out := s.core, &Output{Time: max(in.Until, s.at)}
	// Standard's spare range holds the reset, and health checks for weeks.
	if f := s.recalled.Load(); f != nil {
		for _, group := range in.HealthChecks {
			if s.spare.hasRoom(f, group) {
				f.checkHealth(group, out.Time)
			}
		}
		if out.Runs = f.flush(nil); !c.muted {
			out.Multicast = slices.Clone(out.Runs)
		}
	}
	for i := range in.Commands {
		s.refuse(&in.Commands[i], out.Time)
	}
	for _, login := range c.logins {
		s.noticeBytes += len(login.run.Data)
		out.Runs = login.flush(out.Runs)
	}
	s.store.Remember(out.Runs)
	return out
}

func (s *Stopped) refuse(command *order.Command, now spec.Time) {
	c := s.core
	if !command.Action.IsOrder() || c.roster.accounts[command.Account].Source != Login || s.Full() || !c.ledger.Admit(command) {
		return
	}
	command.Refusal = order.StorageFailed
	n := order.Notice{Time: now, Event: order.Rejected, Reason: command.Refusal, ID: command.ID, Account: command.Account, Participant: command.Participant}
	if command.Action == order.New {
		n.Issue, n.Price, n.Quantity = command.Issue, command.Price, command.Quantity
		n.Side, n.Condition, n.Short = command.Side, command.Condition, command.Short
	}
	c.cause = command
	(*sink)(c).Notice(&n)
}

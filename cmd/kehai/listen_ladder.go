package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// The terminal's codes. The live ladder has a screen of its own, with no cursor and no wrapping.
const (
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
	cursorHome  = "\x1b[H"
	clearLine   = "\x1b[K"
	clearBelow  = "\x1b[J"
)

// ladder shows one issue.
type ladder struct {
	out    io.Writer
	issue  spec.IssueCode
	sub    *subscriber.Subscriber
	isLive bool
}

func (l *ladder) enter() {
	if l.isLive = isTerminal(l.out); l.isLive {
		fmt.Fprint(l.out, enterScreen)
	}
}

func (l *ladder) leave() {
	if l.isLive {
		l.isLive = false
		fmt.Fprint(l.out, leaveScreen)
	}
}

// draw paints the whole screen, so that it also wipes away any line of the log.
func (l *ladder) draw() {
	if !l.isLive {
		return
	}
	_, height, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil || height == 0 {
		height = 24
	}
	const otherLines = 6 // the headings, market orders and the foot
	var frame bytes.Buffer
	found, trusted := l.write(&frame, max(1, (height-otherLines)/2))
	sum, inSync := sumGroups(l.sub.Stats())
	state := "in sync"
	switch {
	case !found && inSync == len(l.sub.Stats()):
		state = fmt.Sprintf("the feed has said nothing of issue %v", l.issue)
	case !found:
		state = "waiting for the exchange"
	case !trusted:
		state = "NOT IN SYNC"
	}
	lines := strings.Split(frame.String(), "\n")
	lines = append(lines[:min(len(lines), max(height-1, 1))], fmt.Sprintf("%s; %d packets, %d by TCP. Ctrl-C stops.", state, sum.Packets, sum.Recovered))
	fmt.Fprint(l.out, cursorHome+strings.Join(lines, clearLine+"\n")+clearBelow)
}

// write shows the issue, with at most so many levels of each side of a book, or all for zero.
func (l *ladder) write(frame *bytes.Buffer, levels int) (found, trusted bool) {
	// A buffer takes every write.
	if board, trusted := l.sub.Board(l.issue); board != nil {
		shown := *board
		if levels > 0 { // a board has three lines more
			for _, side := range []*standard.Side{&shown.Asks, &shown.Bids} {
				hidden := side.Levels[min(max(levels-1, 1), len(side.Levels)):]
				for _, level := range hidden {
					side.Beyond.Value += level.Quantity
				}
				clear(hidden)
			}
		}
		_ = boardfile.WriteLadders(frame, []standard.Board{shown})
		return true, trusted
	}
	b, trusted := l.sub.Book(l.issue)
	switch {
	case b == nil:
		return false, false
	case levels == 0:
		_ = bookfile.WriteLadders(frame, []*book.Book{b})
	default:
		_ = bookfile.WriteTop(frame, b, levels)
	}
	return true, trusted
}

// print writes the whole ladder as it stands at the end.
func (l *ladder) print() error {
	var frame bytes.Buffer
	if found, _ := l.write(&frame, 0); !found {
		return fmt.Errorf("the feed has said nothing of issue %v: check the code and --groups, and that orders are being accepted", l.issue)
	}
	_, err := frame.WriteTo(l.out)
	return err
}

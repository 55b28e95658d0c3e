// Package packettext shows the packets of every feed: as text for people, or as
// CSV or JSON records of their tags.
package packettext

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// FeedWords names each feed, in output and in flags.
var FeedWords = map[capture.Feeds]string{capture.MBO: "mbo", capture.Standard: "standard", capture.Reference: "reference", capture.ITCH: "itch"}

// Writer shows packets in the order in which it is given them. Call Flush at the end.
type Writer struct {
	Tags []string // if set, the only ones that are shown

	Unreadable      int // messages whose tags could not be read
	FirstUnreadable error

	text    *bufio.Writer   // for records.Text
	rows    *records.Writer // for the other formats
	seconds map[issueOfGroup]mbo.Seconds
}

// A split transaction has its T tag in the first packet only, and other issues'
// packets may come between its parts.
type issueOfGroup struct {
	issue spec.IssueCode
	group uint8
}

const maxSplitTransactions = 1 << 16

// NewWriter begins the output.
func NewWriter(out io.Writer, format records.Format) *Writer {
	w := &Writer{seconds: map[issueOfGroup]mbo.Seconds{}}
	if format == records.Text {
		w.text = bufio.NewWriterSize(out, 64<<10)
	} else {
		w.rows = records.NewWriter(out, format, columns...)
	}
	return w
}

// Write shows one MBO packet. captured is when it was seen, or zero if that is not known.
func (w *Writer) Write(captured spec.Time, packet mbo.Packet) (err error) {
	header := packet.Header()
	key := issueOfGroup{header.Issue, header.Group}
	seconds := w.seconds[key]
	if w.text != nil && w.Shows(capture.Packet{MBO: packet}) {
		err = w.writeHeading(captured, &header)
	}
	for tag := range packet.Tags() {
		if tag.Type() == mbo.TypeSeconds {
			seconds = tag.Seconds()
		}
		if !w.showsTag(tag[:1]) {
			continue
		}
		var at spec.Time
		if micros, timed := microsOf(tag); timed && seconds != 0 {
			at = seconds.Time(micros)
		}
		if w.text != nil {
			err = w.writeLine(at, tag)
		} else {
			err = w.writeRecord(captured, at, &header, tag)
		}
	}
	if !header.Continues {
		delete(w.seconds, key)
	} else if len(w.seconds) < maxSplitTransactions {
		w.seconds[key] = seconds
	}
	return err // the output's first error comes back from every later write
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error {
	if w.text != nil {
		return w.text.Flush()
	}
	return w.rows.Flush()
}

// TimeOf returns the time that a packet's tags give, or zero if it has no T
// tag, as in control packets and the later parts of a split transaction.
func TimeOf(packet mbo.Packet) (at spec.Time) {
	for tag := range packet.Tags() {
		if tag.Type() == mbo.TypeSeconds {
			at = tag.Seconds().Time(0)
		} else if micros, timed := microsOf(tag); timed && at != 0 {
			return at.Add(time.Duration(micros) * time.Microsecond)
		}
	}
	return at
}

func microsOf(tag mbo.Tag) (micros uint32, timed bool) {
	switch tag.Type() {
	case mbo.TypeSeconds:
		return 0, true
	case mbo.TypeStatus:
		return tag.Status().Micros, true
	case mbo.TypeSummary:
		return tag.Summary().Micros, true
	case mbo.TypeAdd:
		return tag.Add().Micros, true
	case mbo.TypeExecuted:
		return tag.Executed().Micros, true
	case mbo.TypeExecutedPrice:
		return tag.ExecutedPrice().Micros, true
	case mbo.TypeDelete:
		return tag.Delete().Micros, true
	}
	return 0, false
}

func (w *Writer) writeHeading(captured spec.Time, h *mbo.Header) error {
	line := fmt.Appendf(w.text.AvailableBuffer(), "group %d reboots %d sequence %d", h.Group, h.Reboots, h.Sequence)
	if !h.Issue.IsZero() {
		line = fmt.Appendf(line, " issue %s update %d", h.Issue, h.Update)
	}
	line = append(line, when(h.Continues, " continues")...)
	if captured > 0 {
		line = fmt.Appendf(line, " captured %s", captured)
	}
	_, err := w.text.Write(append(line, '\n'))
	return err
}

func (w *Writer) writeLine(at spec.Time, tag mbo.Tag) error {
	clock := ""
	switch {
	case tag.Type() == mbo.TypeSeconds:
		clock = tag.Seconds().Time(0).Std().Format("15:04:05 2006-01-02")
	case at != 0:
		clock = at.String()
	}
	_, err := fmt.Fprintf(w.text, "  %s\n", words(letterOf(tag), clock, describe(tag)))
	return err
}

func letterOf(tag mbo.Tag) string { return records.Printable(string(tag[:1])) }

func describe(tag mbo.Tag) string {
	switch tag.Type() {
	case mbo.TypeSeconds:
		return ""
	case mbo.TypeStatus:
		return Status(tag.Status().Status)
	case mbo.TypeSummary:
		k := tag.Summary()
		return words(fmt.Sprintf("traded %d", k.Volume), price("last", k.LastPrice), fmt.Sprintf("match %d", k.MatchID),
			when(k.Aggressor != 0, "aggressor "+k.Aggressor.String()), when(k.Invalidated != 0, fmt.Sprintf("invalidated %d", k.Invalidated)),
			price("offer", k.BestOffer), price("bid", k.BestBid), when(k.Direction != 0, k.Direction.String()), price("anchor", k.Anchor))
	case mbo.TypeAdd:
		a := tag.Add()
		return words(fmt.Sprintf("add order %d %s %d at %s", a.OrderID, a.Side, a.Quantity, a.Price),
			a.Condition.String(), when(a.KeepsPriority, "keeps-priority"))
	case mbo.TypeExecuted:
		return describeFill(tag.Executed())
	case mbo.TypeExecutedPrice:
		c := tag.ExecutedPrice()
		return words(describeFill(c.Executed), price("at", c.Price), when(c.UnderQuote, "under-quote"))
	case mbo.TypeDelete:
		d := tag.Delete()
		return words(fmt.Sprintf("delete order %d %s", d.OrderID, d.Side), when(d.KeepsPriority, "keeps-priority"))
	case mbo.TypeReset:
		return resetWord(tag.Reset())
	case mbo.TypeControl:
		return words(signalWord(tag.Control().Signal), when(tag.Control().Test, "test-mode"))
	}
	return words("unknown", hex.EncodeToString(tag[1:]))
}

// Status puts an issue's status into words.
func Status(s spec.Status) string {
	return words(s.Phase.String(), s.Flag.String(), when(s.Method != 0, s.Method.String()),
		price("centre", s.CentrePrice), when(s.ShortRestricted, "short-restricted"))
}

func describeFill(e mbo.Executed) string {
	return fmt.Sprintf("execute order %d %s %d match %d", e.OrderID, e.Side, e.Volume, e.MatchID)
}

func resetWord(reset mbo.Reset) string {
	switch reset {
	case mbo.ResetStart:
		return "reset-start"
	case mbo.ResetEnd:
		return "reset-end"
	}
	return fmt.Sprintf("reset-%d", reset)
}

func signalWord(signal mbo.Signal) string {
	switch signal {
	case mbo.HealthCheck:
		return "health-check"
	case mbo.CommunicationStart:
		return "communication-start"
	case mbo.CommunicationEnd:
		return "communication-end"
	}
	return fmt.Sprintf("signal-%d", signal)
}

func price(label string, p spec.Price) string { return when(p != 0, label+" "+p.String()) }

func when(condition bool, word string) string {
	if condition {
		return word
	}
	return ""
}

// words joins the parts that are not empty.
func words(parts ...string) string {
	kept := parts[:0]
	for _, part := range parts {
		if part != "" {
			kept = append(kept, part)
		}
	}
	return strings.Join(kept, " ")
}

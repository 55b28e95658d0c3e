package packettext

import (
	"encoding/hex"
	"fmt"
	"strconv"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// content is what a message's tags say. Its type chooses which part is set.
type content struct {
	captured spec.Time
	feed     capture.Feeds
	standard.Header

	board   standard.Board
	changes standard.Changes
	listing spec.Listing
	entry   standard.Entry
	control standard.Control
	tostnet bool
}

func (c *content) read(m standard.Message) (err error) {
	switch {
	case isOfToSTNeT(m):
		c.tostnet, err = true, checkToSTNeT(m)
	case c.Type.IsBoard():
		c.changes, err = c.board.Apply(m)
	case c.Type == standard.IndexValues:
		err = checkIndices(m)
	case c.Type.IsReference():
		c.entry, err = m.Describe(&c.listing)
	case c.Type.IsControl():
		c.control, err = m.Control()
	}
	return err
}

// Check says why a message's tags cannot be read, if they cannot.
func Check(m standard.Message) error { return (&content{Header: m.Header()}).read(m) }

// WriteMessage shows one message of Standard or of issue basic information, as
// Write does a packet. One whose tags cannot be read is shown in hex, and counted.
func (w *Writer) WriteMessage(captured spec.Time, m standard.Message) (err error) {
	if !w.Shows(capture.Packet{Message: m}) {
		return nil
	}
	c := &content{captured: captured, feed: capture.FeedOf(m), Header: m.Header()}
	fault := c.read(m)
	if fault != nil {
		if w.Unreadable++; w.FirstUnreadable == nil {
			w.FirstUnreadable = fmt.Errorf("group %d, message %d: %w", c.Group, c.Sequence, fault)
		}
	}
	if w.text != nil {
		err = w.writeMessageHeading(c)
	}
	for tag := range m.Tags() {
		id := string(tag[:min(2, len(tag))])
		parts, isOfBoard := boardTags[id]
		switch {
		case !w.showsTag(tag[:len(id)]):
		case fault != nil:
			err = w.writeRaw(c, id, "unreadable", tag[len(id):])
		case c.tostnet && id == "TI":
			err = w.writeTI(c, tag)
		case c.tostnet && id == "TM":
			err = w.writeTM(c, tag)
		case c.Type.IsBoard() && id == "NO":
			if (c.changes.Sent == 0 || w.Tags != nil) && w.rows != nil { // so that every message has a record
				err = w.beginRecord(c, id, standard.Clock{}).end(c)
			}
		case c.Type.IsBoard() && isOfBoard:
			err = w.writeBoardTag(c, id, parts)
		case c.Type.IsReference() && id == "II":
			err = w.writeIssue(c)
		case c.Type.IsReference() && id == "BP":
			err = w.writeBasePrice(c)
		case c.Type.IsReference() && id == "MG":
			err = w.writeGroups(c)
		case c.Type == standard.IndexValues && id == "4I":
			err = w.writeIndex(c, tag)
		case c.Type.IsControl() && id == "LC":
			err = w.writeControl(c)
		default:
			err = w.writeRaw(c, id, "unknown", tag[len(id):])
		}
	}
	return err // the output's first error comes back from every later write
}

// boardTags gives the part of each row that boardfile has for a tag.
var boardTags = func() map[string][]standard.Parts {
	tags := map[string][]standard.Parts{
		"ST": {standard.StatusPart}, "4P": {standard.OpenPart, standard.HighPart, standard.LowPart, standard.CurrentPart},
		"QM": {standard.AskMarket, standard.BidMarket}, "QO": {standard.Over, standard.Under},
		"VL": {standard.VolumePart}, "VA": {standard.TurnoverPart}, "VW": {standard.VWAPPart, standard.VWAPPart},
	}
	for i := range standard.Depth {
		tags[fmt.Sprintf("Q%X", i+1)] = []standard.Parts{standard.AskLevel << i, standard.BidLevel << i}
	}
	return tags
}()

var typeWords = map[standard.Type]string{
	standard.Realtime: "realtime", standard.Backup: "backup", standard.AllDay: "all-day",
	standard.RegularReference: "regular", standard.SpecialReference: "special", standard.IndexValues: "index",
}

func typeWord(t standard.Type) string {
	if word, known := typeWords[t]; known {
		return word
	}
	if t.IsControl() {
		return "control"
	}
	return fmt.Sprintf("type-%d", t)
}

var moveWords = map[standard.Move]string{standard.Up: "up", standard.Down: "down", standard.Same: "same", standard.NoDirection: "none"}

func (w *Writer) writeMessageHeading(c *content) error {
	line := fmt.Appendf(w.text.AvailableBuffer(), "group %d %s %s", c.Group, FeedWords[c.feed], typeWord(c.Type))
	if c.Sequence != 0 {
		line = fmt.Appendf(line, " sequence %d", c.Sequence)
	}
	if !c.Issue.IsZero() {
		line = fmt.Appendf(line, " issue %s", c.Issue)
	}
	if c.Type.IsBoard() && !c.tostnet {
		line = fmt.Appendf(line, " update %d session %s", c.board.Update, c.Session)
	}
	if c.captured > 0 {
		line = fmt.Appendf(line, " captured %s", c.captured)
	}
	_, err := w.text.Write(append(line, '\n'))
	return err
}

func (w *Writer) writeWords(parts ...string) error {
	_, err := fmt.Fprintf(w.text, "  %s\n", records.Printable(words(parts...)))
	return err
}

func number(label string, n int64) string {
	return when(n != 0, words(label, strconv.FormatInt(n, 10)))
}

func (w *Writer) writeRaw(c *content, id, why string, rest []byte) error {
	if w.text != nil {
		return w.writeWords(id, why, hex.EncodeToString(rest))
	}
	r := w.beginRecord(c, id, standard.Clock{})
	r.at("hex").Text(hex.EncodeToString(rest))
	return r.end(c)
}

func (w *Writer) writeBoardTag(c *content, id string, parts []standard.Parts) (err error) {
	var all standard.Parts
	for _, part := range parts {
		all |= part
	}
	for row := range boardfile.Rows(&c.board, all) {
		changed, direction := c.changes.Flagged&parts[0] != 0, ""
		if parts[0] == standard.CurrentPart {
			changed, direction = c.changes.Move != 0, moveWords[c.changes.Move]
		}
		parts = parts[1:]
		if w.text == nil {
			err = w.writeRowRecord(c, id, &row, direction, changed)
			continue
		}
		err = w.writeWords(id, row.Time.String(), row.Item, when(row.Side != 0, row.Side.String()), number("", row.Quantity),
			when(row.Price != 0, words(when(row.Quantity != 0, "at"), row.Price.String())), row.Flag,
			when(row.IsEmpty(), "empty"), when(direction != "none", direction), when(changed, "changed"))
	}
	return err
}

func (w *Writer) writeRowRecord(c *content, id string, row *boardfile.Row, direction string, changed bool) error {
	r := w.beginRecord(c, id, row.Time)
	r.text("side", when(row.Side != 0, row.Side.String()))
	r.number("quantity", row.Quantity)
	if row.Price != 0 {
		r.at("price").Price(row.Price)
	}
	r.text("direction", direction)
	r.text("flag", row.Flag)
	r.header(c)
	r.text("item", row.Item)
	r.number("level", int64(row.Level))
	r.at("changed").Bool(changed)
	return r.EndRow()
}

func (w *Writer) writeControl(c *content) error {
	if w.text != nil {
		return w.writeWords("LC", c.control.Time.String(), c.control.Signal.String(), when(c.control.Test, "test-mode"))
	}
	r := w.beginRecord(c, "LC", c.control.Time)
	r.text("signal", c.control.Signal.String())
	r.at("test_mode").Bool(c.control.Test)
	return r.end(c)
}

// messageRecord is the record of one of a message's tags. Its cells must be written in the order of the columns.
type messageRecord struct{ *records.Writer }

func (w *Writer) beginRecord(c *content, id string, at standard.Clock) messageRecord {
	r := messageRecord{w.rows}
	r.Time(c.captured)
	r.Uint(uint64(c.Group))
	r.number("sequence", int64(c.Sequence))
	r.at("issue").Issue(c.Issue)
	r.number("update", int64(c.board.Update))
	r.at("tag").Text(id)
	r.text("time", at.String())
	return r
}

func (r messageRecord) at(column string) *records.Writer {
	r.SkipTo(columnIndex[column])
	return r.Writer
}

func (r messageRecord) text(column, text string) {
	if text != "" {
		r.at(column).Text(text)
	}
}

func (r messageRecord) number(column string, n int64) {
	if n != 0 {
		r.at(column).Int(n)
	}
}

// header writes those of the header's cells that MBO has no column for.
func (r messageRecord) header(c *content) {
	r.text("feed", FeedWords[c.feed])
	r.text("type", typeWord(c.Type))
	r.text("session", c.Session.String())
	r.text("classification", c.Classification.String())
}

func (r messageRecord) end(c *content) error {
	r.header(c)
	return r.EndRow()
}

package orderfile

import (
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// captureSource reads an order file that is a capture.
type captureSource struct {
	path      string
	datagrams *capture.Reader
	packets   *capture.MBOReader
	replay    replay
	ended     bool
	cutOff    *capture.CutOffError
	latest    spec.Time
	delayed   table.Tally
}

func newCaptureSource(path string, input io.Reader, date spec.Date) (*captureSource, error) {
	datagrams, err := capture.NewReader(input)
	if errors.Is(err, capture.ErrNotCapture) {
		return nil, fmt.Errorf("%s: the file is compressed but is not a capture: if it is a table, unpack it first", path)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &captureSource{path: path, datagrams: datagrams, packets: capture.NewMBOReader(datagrams), replay: newReplay(date)}, nil
}

// CaptureDate returns the trading day of a capture. It is zero for a table, and
// for a capture that has no transactions.
func CaptureDate(path string) (date spec.Date, err error) {
	file, isCapture, err := openFile(path)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if !isCapture {
		return 0, nil
	}
	s, err := newCaptureSource(path, file, 0)
	if err != nil {
		return 0, err
	}
	defer s.datagrams.Close()
	for {
		packet, err := s.nextPacket()
		if err != nil || s.ended {
			return 0, err
		}
		for tag := range packet.Packet.Tags() {
			if tag.Type() == mbo.TypeSeconds && tag.Seconds() != 0 {
				return tag.Seconds().Time(0).Date(), nil
			}
		}
	}
}

// nextPacket returns the next packet, or sets ended.
func (s *captureSource) nextPacket() (capture.MBOPacket, error) {
	packet, err := s.packets.Next()
	if err == nil {
		return packet, nil
	}
	if s.ended = true; !errors.Is(err, io.EOF) && !errors.As(err, &s.cutOff) {
		return packet, fmt.Errorf("%s: %w", s.path, err)
	}
	if s.packets.Counts().Packets == 0 {
		frames := s.datagrams.Counts()
		return packet, fmt.Errorf("%s: none of its %d frames holds an MBO packet (%d are whole UDP datagrams, %d were cut short when captured): "+
			"give a capture of an MBO feed", s.path, frames.Frames, frames.Datagrams, frames.Truncated)
	}
	return packet, nil
}

func (s *captureSource) next(c *order.Command) error {
	commands := &s.replay.commands
	for !s.ended && commands.len() < windowCommands {
		packet, err := s.nextPacket()
		switch {
		case err != nil:
			return err
		case s.ended:
		case packet.NewDay:
			return fmt.Errorf("%s: group %d begins another day or run at %s: cut the capture so that it holds one",
				s.path, packet.Packet.Group(), packet.Time.Std().Format("2006-01-02 15:04:05"))
		default:
			if err := s.replay.read(packet.Packet); err != nil {
				return fmt.Errorf("%s: group %d, packet %d: %w", s.path, packet.Packet.Group(), packet.Packet.Sequence(), err)
			}
		}
	}
	if commands.len() == 0 {
		return io.EOF
	}
	if *c = commands.pop(); c.Time < s.latest {
		s.delayed.Add(func() string { return c.Issue.String() + " at " + c.Time.String() })
		c.Time = s.latest
	}
	s.latest = c.Time
	return nil
}

func (s *captureSource) participant(order.Account) string { return "capture" }

func (s *captureSource) id(id uint64) string {
	number := strconv.FormatUint(uint64(uint32(id)), 10)
	if id&takerID != 0 {
		return "match-" + number
	}
	return number
}

func (s *captureSource) warnings() (warnings []string) {
	if s.cutOff != nil {
		warnings = append(warnings, s.cutOff.Error())
	}
	counts := s.packets.Counts()
	if len(counts.Gaps) > 0 {
		gap := counts.Gaps[0]
		warnings = append(warnings, fmt.Sprintf("packets that the capture lacks: %d (first: group %d, %d to %d)",
			counts.Missing, gap.Group, gap.First, gap.Last))
	}
	if counts.Malformed > 0 {
		warnings = append(warnings, fmt.Sprintf("malformed packets left out: %d", counts.Malformed))
	}
	warnings = s.replay.unknown.Append(warnings, "cancels and fills left out, as the capture lacks their orders")
	warnings = s.delayed.Append(warnings, "orders too far out of time order, played late")
	for i := range warnings {
		warnings[i] = s.path + ": " + warnings[i]
	}
	return warnings
}

func (s *captureSource) close() error {
	s.datagrams.Close()
	return nil
}

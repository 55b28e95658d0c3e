package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
)

// Folder reads the packets of a day in a data folder. The exchange may be running.
type Folder struct {
	Dir   string
	Date  spec.Date // zero for the latest
	Feeds capture.Feeds
	// Seek reads only what Books or Boards need for the time At, or for the end if that is nil:
	// the latest image that is no later, as unnumbered packets, and the journal from there.
	Seek bool
	At   *time.Duration

	HasOthers bool // Read passed over another feed

	epochs    [256]uint32 // of each Standard group's latest message
	batchTime spec.Time
	hasIssue  bool
	sessions  capture.ITCHSessions
	end       spec.Time // At, on a day of the PTS, which may run past midnight
}

var errPastTheEnd = errors.New("the rest of the day is later")

// Read hands over the packets in order.
func (f *Folder) Read(ctx context.Context, each func(capture.Packet) error) error {
	packets := 0
	take := func(at spec.Time, stream recovery.Stream, data []byte) error {
		if packets++; packets%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		return f.take(at, stream, data, each)
	}
	f.findEnd()
	image, runs := f.findImage()
	for _, run := range runs {
		if run.Stream.Kind == recovery.Standard {
			f.epochs[uint8(run.Stream.Index)] = run.Stream.Epoch
		}
		for data := range run.Messages() {
			if err := take(image.Time, run.Stream, data); err != nil {
				return err
			}
		}
	}
	var err error
	if image != nil {
		err = image.ReadPackets(take)
	} else {
		err = recovery.ReadPackets(f.Dir, f.Date, take)
	}
	if errors.Is(err, errPastTheEnd) {
		return nil
	}
	return err
}

func (f *Folder) isPastTheEnd(at spec.Time) bool {
	if f.end != 0 {
		return at > f.end
	}
	return f.Seek && f.At != nil && at.OfDay() > *f.At
}

// findEnd looks at the day's first packet to see what At means.
func (f *Folder) findEnd() {
	if !f.Seek || f.At == nil || f.Feeds&capture.ITCH == 0 {
		return
	}
	var sessions capture.ITCHSessions
	_ = recovery.ReadPackets(f.Dir, f.Date, func(at spec.Time, stream recovery.Stream, data []byte) error { // Read meets any error again
		if stream.Kind == recovery.Heartbeats || stream.Kind == recovery.Unnumbered {
			return nil
		}
		if first, err := itchPacket(at, stream, data); stream.Kind == recovery.ITCH && err == nil {
			var clock Clock
			sessions.Follow(&first)
			clock.TimeOf(first)
			f.end = first.ITCH.Date.At(clock.Meant(*f.At))
		}
		return errPastTheEnd
	})
}

func itchPacket(at spec.Time, stream recovery.Stream, data []byte) (capture.Packet, error) {
	packet, err := mold.Parse(data)
	if err != nil {
		return capture.Packet{}, err
	}
	if packet.Len() > 1 {
		return capture.Packet{}, fmt.Errorf("%v: a stored packet has %d messages, not one", stream, packet.Len())
	}
	_, reboots, _ := packet.Header().Session.Origin()
	return capture.Packet{Time: at, ITCH: &capture.ITCHPacket{Mold: packet, Group: uint8(stream.Index), Reboots: reboots}}, nil
}

func isITCH(stream recovery.Stream) bool {
	return stream.Kind == recovery.ITCH || stream.Kind == recovery.Heartbeats
}

// wants reports whether a stream may hold packets of the Feeds.
func (f *Folder) wants(stream recovery.Stream) bool {
	switch {
	case stream.Kind == recovery.MBO:
		return f.Feeds&capture.MBO != 0
	case isITCH(stream):
		return f.Feeds&capture.ITCH != 0
	}
	return f.Feeds&^(capture.MBO|capture.ITCH) != 0
}

// findImage passes over an image that is damaged, which costs only time.
func (f *Folder) findImage() (*recovery.Image, []*recovery.Run) {
	if !f.Seek {
		return nil, nil
	}
	for image := range recovery.Images(disk.OS(), f.Dir, f.Date) {
		if f.isPastTheEnd(image.Time) {
			continue
		}
		if runs, err := f.readImage(image); err == nil {
			return image, runs
		}
	}
	return nil, nil
}

func (f *Folder) readImage(image *recovery.Image) (runs []*recovery.Run, err error) {
	for _, part := range image.Parts {
		if !f.wants(part.Stream) {
			f.HasOthers = true
			continue
		}
		run, err := image.Read(part)
		if err != nil {
			return nil, err
		}
		runs = append(runs, run)
	}
	return runs, nil
}

func (f *Folder) take(at spec.Time, stream recovery.Stream, data []byte, each func(capture.Packet) error) (err error) {
	// A batch has the time of its end, so the first that is later may still hold something earlier.
	// Going on to the first issue lets an empty answer be explained.
	if at != f.batchTime && f.hasIssue && f.isPastTheEnd(f.batchTime) {
		return errPastTheEnd
	}
	if f.batchTime = at; !f.wants(stream) {
		f.HasOthers = true
		return nil
	}
	packet := capture.Packet{Time: at}
	switch {
	case stream.Kind == recovery.MBO:
		packet.MBO, err = mbo.Parse(data)
	case isITCH(stream):
		if packet, err = itchPacket(at, stream, data); err == nil {
			f.sessions.Follow(&packet)
		}
	default:
		packet.Message, err = standard.Parse(data)
	}
	if err != nil {
		return err
	}
	if epoch := &f.epochs[uint8(stream.Index)]; stream.Kind == recovery.Standard {
		packet.Rolled, *epoch = stream.Epoch != *epoch, stream.Epoch
	} else if packet.MBO != nil && packet.MBO.Sequence() == 0 { // as in a snapshot, it has no reboot count
		header := packet.MBO.Header()
		header.Reboots = uint8(stream.Epoch)
		header.Append(data[:0], packet.MBO.TagCount())
	}
	if packet.Feed()&f.Feeds == 0 {
		f.HasOthers = true
		return nil
	}
	f.hasIssue = f.hasIssue || !packet.Issue().IsZero()
	return each(packet)
}

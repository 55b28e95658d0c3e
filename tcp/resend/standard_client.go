package resend

import (
	"context"
	"errors"
	"fmt"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// maxReferenceBytes bounds what a server can make a client hold. TSE's day has about 2 MB.
const maxReferenceBytes = 512 << 20

// StandardClient is a Client of the Standard service.
//
// A request names the business day that is meant, or zero for the server's, and
// returns the day that the reply was of. If the server does not have the day,
// the error matches ErrWrongDay, and its *RejectedError has the server's day.
type StandardClient Client

// Messages goes through the group's count numbers from first on, in order, as
// far as the server has them. It calls each with every message. Where the
// numbers rolled forward it calls rolled instead: all before next was skipped,
// and a new run begins there with empty boards. Next may lie past the range. A
// count beyond the protocol's limit takes several requests, all of one day.
func (c StandardClient) Messages(ctx context.Context, day spec.Date, group uint8, first uint32, count int,
	each func(standard.Message) error, rolled func(next uint32) error,
) (spec.Date, error) {
	walk := numberWalk{next: int64(first), group: group, each: each, rolled: rolled}
	end := min(walk.next+min(int64(count), standard.MaxSequence), standard.MaxSequence+1)
	for walk.next < end && walk.next >= walk.stop {
		walk.stop = min(end, walk.next+int64(mostPerRequest(group)))
		request := standard.Request{Type: standard.FrameRetransmit, Group: group, Day: day, First: uint32(walk.next), Count: uint32(walk.stop - walk.next)}
		var err error
		if day, _, err = c.fetch(ctx, request, walk.take); err != nil {
			return 0, fmt.Errorf("fetching messages %d to %d of group %d from %s: %w", request.First, walk.stop-1, group, c.Address, err)
		}
	}
	return day, nil
}

// Refresh calls each with a whole board for each of the group's issues, and
// returns the number of the first message to apply after them. After an error,
// what each was given is not the whole group: discard it.
func (c StandardClient) Refresh(ctx context.Context, day spec.Date, group uint8, each func(standard.Message) error) (of spec.Date, next uint32, err error) {
	of, end, err := c.fetch(ctx, standard.Request{Type: standard.FrameRefresh, Group: group, Day: day}, func(_ spec.Date, frame standard.Frame) error {
		message, err := messageOfGroup(frame, group)
		if err != nil {
			return err
		}
		return each(message)
	})
	if err == nil && end.Next == 0 {
		err = errors.New("the server gave no next number")
	}
	if err != nil {
		return 0, 0, fmt.Errorf("fetching the boards of group %d from %s: %w", group, c.Address, err)
	}
	return of, end.Next, nil
}

// Reference returns the reference data of the server's day, or of its next one once that is out.
func (c StandardClient) Reference(ctx context.Context, day spec.Date) (reference spec.Reference, edition uint32, err error) {
	var list listingReader
	day, end, err := c.fetch(ctx, standard.Request{Type: standard.FrameReference, Day: day}, list.take)
	if err == nil && list.heard != 0 {
		err = fmt.Errorf("the server ended its reply in the middle of issue %v", list.current.Code)
	}
	if err != nil {
		return spec.Reference{}, 0, fmt.Errorf("fetching reference data from %s: %w", c.Address, err)
	}
	return spec.Reference{Date: day, Listings: list.listings}, end.Edition, nil
}

// Status asks for the server's day, and for the edition of its reference data.
func (c StandardClient) Status(ctx context.Context) (Status, error) {
	day, end, err := c.fetch(ctx, standard.Request{Type: standard.FrameStatus}, func(_ spec.Date, frame standard.Frame) error {
		return misplaced(frame.Type())
	})
	if err != nil {
		return Status{}, fmt.Errorf("fetching the status from %s: %w", c.Address, err)
	}
	return Status{day, end.Edition, end.NextDay}, nil
}

// bodyReader takes each frame between the result and the end, with the day that the reply is of.
type bodyReader func(spec.Date, standard.Frame) error

func (c StandardClient) fetch(ctx context.Context, request standard.Request, take bodyReader) (day spec.Date, end standard.End, err error) {
	request.User = [6]byte([]byte(standard.UserID))
	err = Client(c).call(ctx, request, func(frames *frameReader) (err error) {
		if day, err = readStandardResult(frames, request); err == nil {
			end, err = readStandardBody(frames, request.Group, day, take)
		}
		return err
	})
	return day, end, err
}

var errNotStandard = errors.New("the reply does not begin with a result for the request: is this the Standard recovery port?")

func readStandardResult(frames *frameReader, request standard.Request) (spec.Date, error) {
	frame, err := nextFrame(frames, func(data []byte) (standard.Frame, error) {
		frame, err := standard.ParseFrame(data)
		if err != nil || frame.Type() != standard.FrameAccepted && frame.Type() != standard.FrameRejected {
			return nil, errNotStandard
		}
		return frame, nil
	})
	if err != nil {
		return 0, err
	}
	switch result := frame.Result(); {
	case frame.Type() == standard.FrameRejected:
		return 0, &RejectedError{result.Code, result.Day}
	case result.Group != request.Group || result.Code != mbo.ResultAccepted || result.Day == 0:
		return 0, errNotStandard
	case request.Day != 0 && result.Day != request.Day:
		return 0, fmt.Errorf("the server answered for %v in place of %v", result.Day, request.Day)
	default:
		return result.Day, nil
	}
}

func readStandardBody(frames *frameReader, group uint8, day spec.Date, take bodyReader) (standard.End, error) {
	for {
		frame, err := nextFrame(frames, standard.ParseFrame)
		switch {
		case err != nil:
			return standard.End{}, err
		case frame.Type() != standard.FrameEnd:
			if err := take(day, frame); err != nil {
				return standard.End{}, err
			}
		case frame.End().Group != group:
			return standard.End{}, fmt.Errorf("the server ended a reply for group %d", frame.End().Group)
		default:
			return frame.End(), nil
		}
	}
}

func messageOf(frame standard.Frame) (standard.Message, error) {
	if frame.Type() != standard.FrameData {
		return nil, misplaced(frame.Type())
	}
	return standard.Parse(frame.Data())
}

func messageOfGroup(frame standard.Frame, group uint8) (standard.Message, error) {
	message, err := messageOf(frame)
	if err == nil && message.Group() != group {
		return nil, fmt.Errorf("the server sent a message of group %d", message.Group())
	}
	return message, err
}

// numberWalk checks that a retransmission accounts for every number in turn.
type numberWalk struct {
	next, stop int64
	group      uint8
	each       func(standard.Message) error
	rolled     func(next uint32) error
}

func (w *numberWalk) take(_ spec.Date, frame standard.Frame) error {
	if w.next >= w.stop {
		return errors.New("the server sent more than was asked for")
	}
	if frame.Type() == standard.FrameRoll {
		next := frame.Roll().Next
		if int64(next) <= w.next || next > standard.MaxSequence+1 {
			return fmt.Errorf("the server said that the numbers roll forward from %d to %d", w.next, next)
		}
		w.next = int64(next)
		return w.rolled(next)
	}
	message, err := messageOfGroup(frame, w.group)
	if err != nil {
		return err
	}
	if int64(message.Sequence()) != w.next {
		return fmt.Errorf("the server sent message %d in place of message %d", message.Sequence(), w.next)
	}
	w.next++
	return w.each(message)
}

// listingReader gathers reference data: each issue's messages, and then its supplement.
type listingReader struct {
	listings []spec.Listing
	current  spec.Listing
	heard    standard.Subject // of current
	bytes    int
}

func (l *listingReader) take(day spec.Date, frame standard.Frame) error {
	if l.bytes += len(frame); l.bytes > maxReferenceBytes {
		return fmt.Errorf("the server sent more than %d MiB", maxReferenceBytes>>20)
	}
	if frame.Type() == standard.FrameSupplement {
		return l.finish(frame.Supplement())
	}
	message, err := messageOf(frame)
	if err != nil {
		return err
	}
	if l.heard != 0 && message.Issue() != l.current.Code {
		return fmt.Errorf("the server sent issue %v in the middle of issue %v", message.Issue(), l.current.Code)
	}
	entry, err := message.Describe(&l.current)
	if err == nil && entry.Subject != 0 && entry.Date != day {
		return fmt.Errorf("the server sent issue %v of %v among those of %v", l.current.Code, entry.Date, day)
	}
	l.heard |= entry.Subject
	return err
}

func (l *listingReader) finish(supplement standard.Supplement) error {
	if needed := standard.Issues | standard.BasePrices; l.heard&needed != needed {
		return fmt.Errorf("the server sent the name %q without the issue's II and BP", supplement.Name)
	}
	if n := len(l.listings); n > 0 && l.listings[n-1].Code.Compare(l.current.Code) >= 0 {
		return fmt.Errorf("the server sent issue %v after issue %v", l.current.Code, l.listings[n-1].Code)
	}
	supplement.Complete(&l.current)
	l.listings, l.current, l.heard = append(l.listings, l.current), spec.Listing{}, 0
	return nil
}

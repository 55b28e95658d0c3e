package resend

import (
	"context"
	"fmt"
	"math"

	"github.com/kehai/kehai/spec/mbo"
)

// Packets calls each with the group's packets from number first on, in order
// and without a gap. It gets fewer than count if the server has no more. A
// count beyond the protocol's limit takes several requests.
func (c Client) Packets(ctx context.Context, group, reboots uint8, first uint32, count int, each func(mbo.Packet) error) error {
	next := int64(first)
	end := min(next+min(int64(count), math.MaxUint32), math.MaxUint32+1)
	for next < end {
		request := mbo.Request{Group: group, Reboots: reboots, First: uint32(next), Count: uint32(min(end-next, mbo.MaxRequestCount))}
		stop := next + int64(request.Count)
		_, err := c.fetch(ctx, request, func(packet mbo.Packet) error {
			if next == stop {
				return fmt.Errorf("the server sent more than the %d packets asked for", request.Count)
			}
			if packet.Reboots() != reboots || int64(packet.Sequence()) != next {
				return fmt.Errorf("the server sent packet %d of reboot count %d in place of packet %d", packet.Sequence(), packet.Reboots(), next)
			}
			next++
			return each(packet)
		})
		if err != nil {
			return fmt.Errorf("fetching packets %d to %d of group %d, reboot count %d, from %s: %w",
				request.First, stop-1, group, reboots, c.Address, err)
		}
		if next < stop {
			break
		}
	}
	return nil
}

// Snapshot calls each with the packets of the group's snapshot, and returns
// the reboot count and number of the first multicast packet to apply after it.
// After an error, what each was given is not a whole book: discard it.
func (c Client) Snapshot(ctx context.Context, group uint8, each func(mbo.Packet) error) (reboots uint8, next uint32, err error) {
	end, err := c.fetch(ctx, mbo.Request{Snapshot: true, Group: group}, each)
	if err != nil {
		return 0, 0, fmt.Errorf("fetching the snapshot of group %d from %s: %w", group, c.Address, err)
	}
	return end.Reboots, end.Next, nil
}

func (c Client) fetch(ctx context.Context, request mbo.Request, each func(mbo.Packet) error) (end mbo.End, err error) {
	request.User = [6]byte([]byte(mbo.UserID))
	err = c.call(ctx, request, func(frames *frameReader) (err error) {
		end, err = readReply(frames, request.Group, each)
		return err
	})
	return end, err
}

func readReply(frames *frameReader, group uint8, each func(mbo.Packet) error) (mbo.End, error) {
	frame, err := nextFrame(frames, mbo.ParseFrame)
	switch {
	case err != nil:
		return mbo.End{}, err
	case frame.Type() == mbo.FrameRejected:
		return mbo.End{}, &RejectedError{Code: frame.Result().Code}
	case frame.Type() != mbo.FrameAccepted || frame.Result() != mbo.Result{Group: group, Code: mbo.ResultAccepted}:
		return mbo.End{}, fmt.Errorf("the reply does not begin with a result for group %d: is this the MBO recovery port?", group)
	}
	for {
		frame, err := nextFrame(frames, mbo.ParseFrame)
		switch {
		case err != nil:
			return mbo.End{}, err
		case frame.Type() == mbo.FrameData:
			if err := eachPacket(frame.Data(), group, each); err != nil {
				return mbo.End{}, err
			}
		case frame.Type() != mbo.FrameEnd:
			return mbo.End{}, misplaced(frame.Type())
		case frame.End().Group != group:
			return mbo.End{}, fmt.Errorf("the server ended a reply for group %d", frame.End().Group)
		default:
			return frame.End(), nil
		}
	}
}

func eachPacket(data []byte, group uint8, each func(mbo.Packet) error) error {
	for {
		packet, rest, err := mbo.CutPacket(data)
		if err != nil {
			return err
		}
		if packet.Group() != group {
			return fmt.Errorf("the server sent a packet of group %d", packet.Group())
		}
		if err := each(packet); err != nil || len(rest) == 0 {
			return err
		}
		data = rest
	}
}

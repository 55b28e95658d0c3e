package publisher

import (
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

// ReferenceSource is the part of a resend.StandardSource that no archive holds.
// Many goroutines call it at once.
type ReferenceSource interface {
	Status() (resend.Status, error)
	Reference(day spec.Date) (reference *spec.Reference, edition uint32, err error)
}

// StandardRecovery is a resend.StandardSource for one day. Like MBORecovery it
// gives messages and boards from the archive alone.
type StandardRecovery struct {
	ReferenceSource
	archive *recovery.Archive
	day     spec.Date
	groups  [256]*boardsCopy
}

type boardsCopy = groupCopy[rebuild.Standard, resend.Refresh]

// NewStandardRecovery serves the given groups from the archive of day. With no
// groups it serves reference data alone.
func NewStandardRecovery(archive *recovery.Archive, groups []uint8, day spec.Date, references ReferenceSource) *StandardRecovery {
	r := &StandardRecovery{ReferenceSource: references, archive: archive, day: day}
	for _, group := range groups {
		r.groups[group] = &boardsCopy{kind: recovery.Standard, group: group, empty: rebuild.NewStandard, apply: applyMessage, imageOf: imageOfBoards}
	}
	return r
}

func (r *StandardRecovery) check(day spec.Date, group uint8) error {
	switch {
	case day != r.day:
		return resend.ErrWrongDay
	case r.groups[group] == nil:
		return resend.ErrUnknownGroup
	default:
		return nil
	}
}

// Messages implements resend.StandardSource.
func (r *StandardRecovery) Messages(
	day spec.Date, group uint8, first uint32, count int, emit func(message []byte) error, rolled func(next uint32) error,
) error {
	if err := r.check(day, group); err != nil {
		return err
	}
	if first == 0 || count < 0 {
		return resend.ErrBadSequence
	}
	stream, _ := r.archive.Latest(recovery.Standard, uint16(group))
	at, end, latest := uint64(first), uint64(first)+uint64(count), stream.Epoch
	for stream.Epoch = 0; stream.Epoch <= latest && at < end; stream.Epoch++ {
		begins, next := r.archive.Range(stream)
		if at < begins {
			if err := rolled(uint32(begins)); err != nil {
				return err
			}
			at = begins
		}
		if until := min(next, end); at < until {
			if err := r.archive.Read(stream, at, int(until-at), emit); err != nil {
				return err
			}
			at = until
		}
	}
	return nil
}

// Refresh implements resend.StandardSource. The image holds at least every
// message that was committed before the call; callers that wait together share one.
func (r *StandardRecovery) Refresh(day spec.Date, group uint8) (*resend.Refresh, error) {
	if err := r.check(day, group); err != nil {
		return nil, err
	}
	if feed.IsBoardlessGroup(group) {
		_, next := r.archive.Latest(recovery.Standard, uint16(group))
		return &resend.Refresh{Next: uint32(max(next, 1))}, nil
	}
	return r.groups[group].current(r.archive)
}

func imageOfBoards(rebuilt *rebuild.Standard, _ recovery.Stream, next uint64) *resend.Refresh {
	boards := rebuilt.Boards()
	image := &resend.Refresh{Next: uint32(next), Boards: make([]standard.Board, len(boards))}
	for i, b := range boards {
		image.Boards[i] = *b
	}
	return image
}

func applyMessage(boards *rebuild.Standard, data []byte) error {
	message, err := standard.Parse(data)
	if err == nil {
		_, _, err = boards.Apply(message)
	}
	return err
}

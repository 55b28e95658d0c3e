package faultsim

import (
	"bytes"
	"errors"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

// reply is what package resend would carry from the recovery sources to a subscriber.
type reply struct {
	packets [][]byte
	outcome subscriber.Result
}

func (h *host) answer(request subscriber.Request) (r reply) {
	var err error
	switch {
	case feed.IsITCHGroup(request.Group):
		err = h.answerITCH(request, &r)
	case request.Group == feed.ReferenceGroup && request.Snapshot:
		r.outcome.Reference, r.outcome.Edition, r.outcome.Err = h.standard.Reference(request.Date)
	case request.Group == feed.ReferenceGroup:
		var status resend.Status
		status, err = h.standard.Status()
		r.outcome = subscriber.Result{Date: status.Day, Edition: status.Edition, NextDate: status.NextDay}
	case request.Snapshot && feed.IsMBOGroup(request.Group):
		err = h.snapshot(request.Group, &r)
	case request.Snapshot:
		err = h.refresh(request.Group, &r)
	default:
		err = h.retransmit(request, &r)
	}
	h.must(Kept, err)
	return r
}

func (h *host) snapshot(group uint8, r *reply) error {
	image, err := h.mbo.Snapshot(group)
	if err != nil {
		return err
	}
	for packet := range (&recovery.Run{Sizes: image.Sizes, Data: image.Data}).Messages() {
		r.packets = append(r.packets, packet)
	}
	r.outcome = subscriber.Result{Epoch: uint32(image.Reboots), Next: uint64(image.Next)}
	return nil
}

func (h *host) refresh(group uint8, r *reply) error {
	image, err := h.standard.Refresh(date, group)
	if err != nil {
		return err
	}
	for i := range image.Boards {
		r.packets = append(r.packets, image.Boards[i].AppendWhole(nil, standard.Backup))
	}
	r.outcome = subscriber.Result{Date: date, Next: uint64(image.Next)}
	return nil
}

var errRolled = errors.New("the numbers roll forward")

func (h *host) retransmit(request subscriber.Request, r *reply) (err error) {
	keep := func(packet []byte) error {
		h.feeds.resent(request.Group, packet)
		r.packets = append(r.packets, bytes.Clone(packet))
		return nil
	}
	first, count := uint32(request.First), int(request.Count)
	if feed.IsMBOGroup(request.Group) {
		err = h.mbo.Packets(request.Group, uint8(request.Epoch), first, count, keep)
	} else {
		err = h.standard.Messages(date, request.Group, first, count, keep, func(next uint32) error {
			r.outcome.Next = uint64(next)
			return errRolled
		})
	}
	switch {
	case errors.Is(err, errRolled):
	case errors.Is(err, resend.ErrBadSequence):
		r.outcome.Err = subscriber.ErrNoSuchPackets
	case err != nil:
		return err
	case !feed.IsMBOGroup(request.Group):
		r.outcome.Date = date
	}
	return nil
}

// Status implements publisher.ReferenceSource.
func (p *process) Status() (resend.Status, error) {
	status := resend.Status{Day: date, Edition: p.references.Edition}
	if p.references.Next != nil {
		status.NextDay = p.references.Next.Date
	}
	return status, nil
}

// Reference implements publisher.ReferenceSource.
func (p *process) Reference(of spec.Date) (*spec.Reference, uint32, error) {
	for _, reference := range []*spec.Reference{p.references.Today, p.references.Next} {
		if reference != nil && reference.Date == of {
			return reference, p.references.Edition, nil
		}
	}
	return nil, 0, resend.ErrWrongDay
}

package server

import (
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

// mboView is the Server as the MBO recovery service sees it: whichever day is current.
type mboView Server

// Packets implements resend.Source.
func (v *mboView) Packets(group, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	return v.day.Load().mbo.Packets(group, reboots, first, count, emit)
}

// Snapshot implements resend.Source.
func (v *mboView) Snapshot(group uint8) (*resend.Snapshot, error) {
	return v.day.Load().mbo.Snapshot(group)
}

// standardView is the same for Standard and reference data.
type standardView Server

// Status implements resend.StandardSource.
func (v *standardView) Status() (resend.Status, error) { return v.day.Load().Status() }

// Messages implements resend.StandardSource.
func (v *standardView) Messages(date spec.Date, group uint8, first uint32, count int, emit func([]byte) error, rolled func(uint32) error) error {
	return v.day.Load().standard.Messages(date, group, first, count, emit, rolled)
}

// Refresh implements resend.StandardSource.
func (v *standardView) Refresh(date spec.Date, group uint8) (*resend.Refresh, error) {
	return v.day.Load().standard.Refresh(date, group)
}

// Reference implements resend.StandardSource.
func (v *standardView) Reference(date spec.Date) (*spec.Reference, uint32, error) {
	return v.day.Load().Reference(date)
}

// Status implements publisher.ReferenceSource.
func (d *tradingDay) Status() (resend.Status, error) {
	references := d.references.Load()
	status := resend.Status{Day: d.date, Edition: references.Edition}
	if references.Next != nil {
		status.NextDay = references.Next.Date
	}
	return status, nil
}

// Reference implements publisher.ReferenceSource.
func (d *tradingDay) Reference(date spec.Date) (*spec.Reference, uint32, error) {
	references := d.references.Load()
	for _, reference := range []*spec.Reference{references.Today, references.Next} {
		if reference != nil && reference.Date == date {
			return reference, references.Edition, nil
		}
	}
	return nil, 0, resend.ErrWrongDay
}

package desk

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/internal/web"
	"github.com/kehai/kehai/spec"
)

// Observe is told how the market stands: before any request is served, and then of every change.
// It waits for nothing, so the goroutine that owns the books may call it.
func (d *Desk) Observe(market incident.Market, events incident.Events, now spec.Time) {
	d.incidents.Update(func(h incident.History) (incident.History, bool) {
		next := h.Observe(market, events, incident.Moment{Real: time.Now(), Market: now})
		return next, next.Latest().Number != h.Latest().Number || next.Rebooted != h.Rebooted
	})
	d.market.Store(&market)
	d.procedure.Update(func(p resumption.Procedure) (resumption.Procedure, bool) {
		return p.Follow(resumption.Situation{Now: now, Date: market.Date}, market.Stop != "" && market.Stop != incident.Resuming, events.Rebooted)
	})
}

type publicStatus struct {
	Date      spec.Date           `json:"date"`
	Clock     string              `json:"clock"`
	ClockDate spec.Date           `json:"clock_date"` // which is a day on in a night past midnight
	Markets   []marketStatus      `json:"markets"`
	Incidents []incident.Incident `json:"incidents"`
}

// getStatus reaches neither the matcher nor the disk.
func (d *Desk) getStatus(w http.ResponseWriter, _ *http.Request) {
	market, history, now := d.market.Load(), d.incidents.Get(), d.Exchange.Now()
	web.JSON(w, publicStatus{market.Date, incident.Clock(now), now.Date(), marketsOf(d.Exchange.Listed().Day, market, history, now), orEmpty(history.Incidents)})
}

// Notify implements control.Desk.
func (d *Desk) Notify(actor audit.Actor, draft incident.Draft) (notice incident.Notice, err error) {
	text := strings.TrimSpace(draft.Text.JA + " " + draft.Text.EN)
	entry := d.begin(audit.Entry{Actor: actor, Action: "notice", Detail: "kind=" + string(draft.Kind), Message: text})
	d.incidents.Update(func(h incident.History) (incident.History, bool) {
		if h, err = h.Post(draft, d.moment()); err != nil {
			err = refusef("%v", err)
		}
		notice = h.Latest()
		return h, err == nil
	})
	d.record(entry, err)
	return notice, err
}

func (d *Desk) postNotice(w http.ResponseWriter, r *http.Request) {
	if draft := (incident.Draft{}); read(d, w, r, web.MaxBodyBytes, &draft) {
		notice, err := d.Notify(actorOf(r), draft)
		answer(w, notice, err)
	}
}

func (d *Desk) announce(draft incident.Draft) {
	d.incidents.Update(func(h incident.History) (incident.History, bool) { return h.Announce(draft, d.moment()), true })
}

// webhookKey keeps a URL, which may hold a secret, out of the data folder.
func webhookKey(url string) string { return fmt.Sprintf("%.16x", sha256.Sum256([]byte(url))) }

// enrolWebhooks has a new webhook begin with the next notice, and the others go on where they were.
func (d *Desk) enrolWebhooks() {
	latest := d.incidents.Get().Latest().Number
	d.deliveries.Update(func(before map[string]uint64) (map[string]uint64, bool) {
		done := map[string]uint64{}
		for _, url := range d.Settings.Webhooks {
			key := webhookKey(url)
			if number, known := before[key]; known {
				done[key] = min(number, latest)
			} else {
				done[key] = latest
			}
		}
		return done, !maps.Equal(before, done)
	})
}

// deliver sends one webhook its notices in order, until ctx ends.
func (d *Desk) deliver(ctx context.Context, index int) {
	hook := incident.Webhook{URL: d.Settings.Webhooks[index], FirstPause: time.Second}
	for key := webhookKey(hook.URL); ctx.Err() == nil; {
		delivery, waiting := d.incidents.Get().After(d.deliveries.Get()[key])
		if !waiting {
			pause(ctx)
			continue
		}
		if err := hook.Send(ctx, delivery); err != nil && ctx.Err() != nil {
			return
		} else if err != nil {
			d.Alarms.Raise(AlarmWebhook, fmt.Sprintf("webhook %d has not taken notice %d, and is not sent it again: %v", index+1, delivery.Notice.Number, err))
		}
		d.deliveries.Update(func(done map[string]uint64) (map[string]uint64, bool) {
			done = maps.Clone(done)
			done[key] = delivery.Notice.Number
			return done, true
		})
	}
}

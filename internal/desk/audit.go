package desk

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/internal/web"
)

const (
	// Anyone can be denied at will, and must not fill the disk with it.
	denialsAtOnce, denialEvery = 60, 10 * time.Second

	usualEntries, mostEntries = 100, 1000
)

func actorOf(r *http.Request) audit.Actor {
	caller := web.Who(r)
	return audit.Actor{Who: caller.Name, Via: "http", From: caller.Address}
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*exchange.RefusedError](err)
	return refused || errors.Is(err, resumption.ErrReasonNeeded)
}

// begin logs an attempt before it is made, so that a crash cannot hide it. Give what it returns to record.
func (d *Desk) begin(entry audit.Entry) audit.Entry {
	entry.Outcome = audit.Begun
	entry.Number = d.add(entry)
	d.audit.Settle()
	return entry
}

// record logs an attempt that has ended, and gives a working disk a moment to save all that it changed.
func (d *Desk) record(entry audit.Entry, err error) {
	if entry.Outcome = audit.Done; err != nil {
		if entry.Outcome, entry.Message = audit.Failed, err.Error(); isRefusal(err) {
			entry.Outcome = audit.Refused
		}
	}
	d.add(entry)
	for _, saver := range d.savers() {
		saver.Settle()
	}
}

func (d *Desk) add(entry audit.Entry) (number uint64) {
	entry.At, entry.Clock = time.Now().UTC().Truncate(time.Millisecond), d.Exchange.Now().Std().Format(time.DateTime)
	number = d.audit.Add(entry)
	if d.audit.Unsaved() != "" { // the process's own log may be on another disk
		d.Log.Warn().Str("who", entry.Who).Str("action", entry.Action).Str("detail", entry.Detail).Str("reason", entry.Reason).
			Str("outcome", entry.Outcome).Msg("an entry of the audit log is only in memory")
	}
	return number
}

// Denied logs a caller who was not let in.
func (d *Desk) Denied(r *http.Request, address, cause string) {
	if !d.denials.Allow() {
		d.unloggedDenied.Add(1)
		return
	}
	if unlogged := d.unloggedDenied.Swap(0); unlogged > 0 {
		cause += fmt.Sprintf(" (%d earlier denials were not logged)", unlogged)
	}
	action := fmt.Sprintf("%.10s %.100s", r.Method, r.URL.Path)
	d.add(audit.Entry{Actor: audit.Actor{Via: "http", From: address}, Action: action, Outcome: audit.Denied, Message: cause})
}

// read is web.Read for a request that would act, so that one that cannot be read is logged too.
func read[T any](d *Desk, w http.ResponseWriter, r *http.Request, maxBytes int64, into *T) bool {
	err := web.Read(w, r, maxBytes, into)
	if err != nil {
		d.add(audit.Entry{Actor: actorOf(r), Action: r.Pattern, Outcome: audit.Refused, Message: err.Error()})
	}
	return err == nil
}

// answer answers with a value, or with the error if there is one.
func answer[T any](w http.ResponseWriter, value T, err error) {
	switch {
	case err == nil:
		web.JSON(w, value)
	case errors.Is(err, resumption.ErrReasonNeeded):
		web.Error(w, http.StatusBadRequest, "reason_needed", err.Error())
	case isRefusal(err):
		web.Error(w, http.StatusBadRequest, "refused", err.Error())
	default:
		web.Error(w, http.StatusServiceUnavailable, "unavailable", err.Error())
	}
}

// fieldsOf returns the JSON fields of a request that are set, but for some.
func fieldsOf[T any](request T, but ...string) (fields map[string]json.RawMessage) {
	encoded, _ := json.Marshal(request) // it came as JSON
	_ = json.Unmarshal(encoded, &fields)
	for _, name := range but {
		delete(fields, name)
	}
	return fields
}

func detailOf(fields map[string]json.RawMessage) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		var text string
		_ = json.Unmarshal(fields[name], &text) // what is not text is shown as it is
		parts = append(parts, name+"="+cmp.Or(text, string(fields[name])))
	}
	return strings.Join(parts, " ")
}

// Audit implements control.Desk.
func (d *Desk) Audit(limit int) audit.Page { return d.audit.Before(0, limit) }

func (d *Desk) getAudit(w http.ResponseWriter, r *http.Request) {
	before, beforeErr := strconv.ParseUint(cmp.Or(r.FormValue("before"), "0"), 10, 64)
	limit, limitErr := strconv.Atoi(cmp.Or(r.FormValue("limit"), strconv.Itoa(usualEntries)))
	if beforeErr != nil || limitErr != nil || limit < 1 || limit > mostEntries {
		web.Error(w, http.StatusBadRequest, "bad_request", fmt.Sprintf("give before as an entry's number, and limit from 1 to %d", mostEntries))
		return
	}
	web.JSON(w, d.audit.Before(before, limit))
}

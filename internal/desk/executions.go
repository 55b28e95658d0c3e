package desk

import (
	"cmp"
	"errors"
	"io"
	"mime"
	"net/http"
	"slices"
	"sync"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/executions"
	"github.com/kehai/kehai/internal/web"
)

// Each list is a reading of the whole journal, which takes a core.
const readingsByOperators, readingsByParticipants = 2, 2

// readings bounds those under way. Operators have their own, so that participants cannot keep them waiting.
type readings struct {
	mu sync.Mutex
	by map[string]int // participant, or nothing for the operators
}

func (r *readings) begin(participant string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	participants := len(r.by) - min(1, r.by[""])
	if participant == "" && r.by[""] == readingsByOperators || participant != "" && (r.by[participant] > 0 || participants == readingsByParticipants) {
		return false
	}
	if r.by == nil {
		r.by = map[string]int{}
	}
	r.by[participant]++
	return true
}

func (r *readings) end(participant string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.by[participant]--; r.by[participant] == 0 {
		delete(r.by, participant)
	}
}

// withExecutions answers the request itself unless the day's executions can be read.
func (d *Desk) withExecutions(w http.ResponseWriter, r *http.Request, use func(*executions.Day)) {
	participant := web.Who(r).Participant
	if !d.readings.begin(participant) {
		w.Header().Set("Retry-After", "1")
		web.Error(w, http.StatusTooManyRequests, "too_many", "other lists are being made: try again in a moment")
		return
	}
	defer d.readings.end(participant)
	day, err := executions.Open(r.Context(), d.Settings.Data, d.Exchange.Listed().Day.Date)
	if err == nil {
		use(day)
		return
	}
	if participant != "" {
		d.Log.Warn().Err(err).Msg("cannot make a participant's list of executions")
		err = errors.New("the executions cannot be read now: ask the operator")
	}
	web.Error(w, http.StatusServiceUnavailable, "unavailable", err.Error())
}

type executionCount struct {
	Participant string `json:"participant"`
	Executions  int    `json:"executions"`
	Cancelled   int    `json:"cancelled"`
}

func (d *Desk) getExecutionCounts(w http.ResponseWriter, r *http.Request) {
	d.withExecutions(w, r, func(day *executions.Day) {
		outputs, list := map[order.Participant]io.Writer{}, []executionCount{}
		for _, p := range day.Participants {
			outputs[p.Number] = io.Discard
		}
		counts, err := day.Write(r.Context(), outputs)
		for _, p := range day.Participants {
			list = append(list, executionCount{p.Name, counts[p.Number].Executions, counts[p.Number].Cancelled})
		}
		answer(w, map[string][]executionCount{"participants": list}, err)
	})
}

// getExecutions gives a participant its own list whatever it asks for.
func (d *Desk) getExecutions(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(web.Who(r).Participant, r.FormValue("participant"))
	d.withExecutions(w, r, func(day *executions.Day) {
		at := slices.IndexFunc(day.Participants, func(p executions.Participant) bool { return p.Name == name })
		if at < 0 {
			answer(w, "", refusef("%.40q is not one of today's participants", name))
			return
		}
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": day.Participants[at].FileName}))
		if _, err := day.Write(r.Context(), map[order.Participant]io.Writer{day.Participants[at].Number: w}); err != nil {
			panic(http.ErrAbortHandler) // breaks the connection, so that part of a list is not taken for the whole
		}
	})
}

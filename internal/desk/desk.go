// Package desk is where people act on a running exchange, by HTTP or by ctl: tokens, actions and
// their audit log, the public status and the resumption procedure. It works on without a disk.
package desk

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/keep"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/internal/web"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// The desk's folder within the data folder, and its files.
const (
	folder         = "operator"
	auditFile      = "audit.jsonl"
	incidentsFile  = "incidents.json"
	deliveriesFile = "webhooks.json"
	procedureFile  = "resumption.json"
)

// The desk's kinds of alarm. docs/monitoring.md describes them.
const (
	AlarmNoticeDue = "notice_due"
	AlarmWebhook   = "webhook"
	AlarmRecords   = "records"
)

const lookEvery = 250 * time.Millisecond

// Exchange is what the desk acts on.
type Exchange interface {
	// Status answers also when the journal hangs.
	Status(ctx context.Context) *control.Status
	Listed() *control.Listed
	// Now is the market's clock. It never waits.
	Now() spec.Time
	// Operate returns once the operation is stored and published. An operation
	// that is not possible gives an *exchange.RefusedError, and changes nothing.
	Operate(ctx context.Context, op *exchange.Operation) (control.Outcome, error)
	Preview(ctx context.Context, op *exchange.Operation) (exchange.Preview, error)
}

// Alarms is how the desk calls the operator.
type Alarms struct {
	Raise, Hold, Clear func(kind, detail string)
}

// Options describe a Desk.
type Options struct {
	Exchange Exchange
	Settings *config.Config
	FS       disk.FS
	Alarms   Alarms
	Log      zerolog.Logger
}

// Desk may be used from any goroutine.
type Desk struct {
	Options
	tokens     *tokens
	audit      *audit.Log
	incidents  *keep.Value[incident.History]
	deliveries *keep.Value[map[string]uint64] // the last notice that each webhook is done with
	procedure  *keep.Value[resumption.Procedure]
	roll       roll
	market     atomic.Pointer[incident.Market]

	stepping sync.Mutex // held through an operator's step, which may wait for the matcher
	readings readings

	denials        *rate.Limiter
	unloggedDenied atomic.Uint64
}

// Open reads the desk's records, and makes the operator's token if there is none. The caller must hold the data folder's lock.
func Open(options Options) (d *Desk, err error) {
	d = &Desk{Options: options, denials: rate.NewLimiter(rate.Every(denialEvery), denialsAtOnce)}
	if d.roll, err = readRoll(d.Settings, d.Log); err != nil {
		return nil, err
	}
	dir := filepath.Join(d.Settings.Data, folder)
	if err := d.FS.MakeDir(dir); err != nil {
		return nil, err
	}
	if d.tokens, err = openTokens(d.FS, dir); err != nil {
		return nil, err
	}
	var damaged int
	if d.audit, damaged, err = audit.Open(d.FS, filepath.Join(dir, auditFile)); err != nil {
		return nil, err
	} else if damaged > 0 {
		d.Log.Warn().Int("lines", damaged).Msg("the audit log has damaged lines, as a crash can leave: they are passed over")
	}
	var warnings [3]error
	d.incidents, warnings[0] = keep.Open[incident.History](d.FS, filepath.Join(dir, incidentsFile))
	d.deliveries, warnings[1] = keep.Open[map[string]uint64](d.FS, filepath.Join(dir, deliveriesFile))
	d.procedure, warnings[2] = keep.Open[resumption.Procedure](d.FS, filepath.Join(dir, procedureFile))
	for _, warning := range warnings {
		if warning != nil {
			d.Alarms.Raise(AlarmRecords, warning.Error())
		}
	}
	d.enrolWebhooks()
	return d, nil
}

// HeldDay returns the day whose orders a resumption procedure has stopped for a reboot, or zero. It changes nothing.
func HeldDay(files disk.FS, dataDir string) spec.Date {
	procedure, _ := keep.Read[resumption.Procedure](files, filepath.Join(dataDir, folder, procedureFile)) // Open reports it
	if !procedure.HoldsOrders() {
		return 0
	}
	return procedure.Date
}

// Mount adds the routes of docs/api.md.
func (d *Desk) Mount(router *web.Router) {
	router.Open("GET /status.json", http.HandlerFunc(d.getStatus))
	router.Open("GET /api/actions", http.HandlerFunc(d.getActions))
	router.Operator("POST /api/actions", d.postAction)
	router.Operator("POST /api/actions/preview", d.postPreview)
	router.Operator("GET /api/operator", d.getOperator)
	router.Operator("GET /api/audit", d.getAudit)
	router.Operator("POST /api/notices", d.postNotice)
	router.Operator("GET /api/resumption", d.getProcedure)
	router.Operator("POST /api/resumption", d.postStep)
	router.Operator("GET /api/executions", d.getExecutionCounts)
	router.Operator("GET /api/executions.csv", d.getExecutions)
	router.Participant("GET /api/participant", d.getPoll)
	router.Participant("POST /api/participant/answer", d.postAnswer)
	router.Participant("GET /api/participant/executions.csv", d.getExecutions)
}

// Run delivers notices and reminds the operator, until ctx ends.
func (d *Desk) Run(ctx context.Context) {
	var webhooks sync.WaitGroup
	defer webhooks.Wait()
	for i := range d.Settings.Webhooks {
		webhooks.Go(func() { d.deliver(ctx, i) })
	}
	for ok := true; ok; ok = pause(ctx) {
		if d.incidents.Get().UpdateDue(d.moment()) {
			d.Alarms.Hold(AlarmNoticeDue, "the public has had no update for 30 minutes: post one, even if there is no news")
		} else {
			d.Alarms.Clear(AlarmNoticeDue, "the public is up to date")
		}
		if unsaved := d.unsaved(); unsaved != "" {
			d.Alarms.Hold(AlarmRecords, "the audit log, notices, poll or tokens are only in memory, and a restart would lose the latest: "+unsaved)
		} else {
			d.Alarms.Clear(AlarmRecords, "the operator's records are saved again")
		}
	}
}

func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(lookEvery):
		return true
	}
}

func (d *Desk) savers() []*keep.Saver {
	return []*keep.Saver{d.audit.Saver, d.procedure.Saver, d.incidents.Saver, d.deliveries.Saver, d.tokens.Saver}
}

func (d *Desk) unsaved() (cause string) {
	for _, saver := range d.savers() {
		cause = cmp.Or(cause, saver.Unsaved())
	}
	return cause
}

// Close saves what it can.
func (d *Desk) Close() {
	var closing sync.WaitGroup
	for _, saver := range d.savers() {
		closing.Go(saver.Close)
	}
	closing.Wait()
	if unsaved := d.unsaved(); unsaved != "" {
		d.Log.Error().Str("cause", unsaved).Msg("the latest of the audit log, notices, poll or tokens could not be saved")
	}
}

func (d *Desk) moment() incident.Moment {
	return incident.Moment{Real: time.Now(), Market: d.Exchange.Now()}
}

func refusef(format string, values ...any) error {
	return &exchange.RefusedError{Cause: fmt.Sprintf(format, values...)}
}

package desk

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/web"
	"github.com/kehai/kehai/spec"
)

const maxActionBytes = 32 << 20

type actionRequest struct {
	exchange.Operation
	Files     []upload `json:"files,omitempty"`
	Name      string   `json:"name,omitempty"`
	BasePrice string   `json:"base_price,omitempty"`
	TickTable int      `json:"tick_table,omitempty"`
	Unit      int64    `json:"unit,omitempty"`
}

type upload struct {
	Name    string `json:"name"`
	Content []byte `json:"content"`
}

// Act implements control.Desk.
func (d *Desk) Act(ctx context.Context, actor audit.Actor, op *exchange.Operation) (control.Outcome, error) {
	entry := d.begin(audit.Entry{Actor: actor, Action: op.Action, Detail: describe(op)})
	outcome, err := d.Exchange.Operate(ctx, op)
	entry.Message = outcome.Message
	d.record(entry, err)
	return outcome, err
}

func describe(op *exchange.Operation) string {
	brief := *op
	brief.Issues, brief.Basket, brief.Primary = nil, nil, nil
	fields := fieldsOf(brief, "action")
	if len(op.Basket) > 0 {
		fields["basket"] = fmt.Append(nil, len(op.Basket))
	}
	if len(op.Primary) > 0 {
		fields["primary"] = fmt.Append(nil, len(op.Primary))
	}
	if len(op.Issues) > 1 {
		fields["issues"] = fmt.Append(nil, len(op.Issues))
	} else if len(op.Issues) == 1 {
		is := op.Issues[0]
		fields["issues"] = fmt.Appendf(nil, "%v (%s, base price %v, tick table %d, unit %d)", is.Code, is.Name, is.BasePrice, is.TickTable, is.Unit)
	}
	return detailOf(fields)
}

// complete makes the request's Operation ready. It refuses a parameter that the action
// does not take: a halt that names a participant must not halt the whole market.
func (d *Desk) complete(request *actionRequest) (warnings []string, err error) {
	op := &request.Operation
	form, known := formOf(op.Action)
	if !known {
		return nil, refusef("%.40q is not an action of this exchange: GET /api/actions lists them", op.Action)
	}
	given := fieldsOf(request, "action")
	if form.group == "issues" && op.Action != exchange.LoadPrimary && given["issues"] != nil {
		if delete(given, "issues"); len(given) > 1 || len(given) == 1 && given["date"] == nil {
			return nil, refusef("give either issues, or files or fields")
		}
		return nil, nil
	}
	if op.Action == exchange.ToSTNeTTrade {
		delete(given, "basket") // which no form has
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.ContainsFunc(form.parameters, func(p parameter) bool { return p.Name == name }) {
			return nil, refusef("%s does not take %s: leave it out", op.Action, name)
		}
	}
	if op.IsToSTNeT() {
		return d.readBasket(request)
	}
	if op.Action == exchange.LoadPrimary {
		return d.readPrimary(request)
	}
	files := control.IssueFiles{Contents: map[string][]byte{}}
	for i, file := range request.Files {
		name := fmt.Sprintf("%.100s", file.Name)
		if _, taken := files.Contents[name]; taken || name == "" {
			name = fmt.Sprintf("%s (file %d)", name, i+1)
		}
		files.Paths, files.Contents[name] = append(files.Paths, name), file.Content
	}
	switch listed := d.Exchange.Listed(); op.Action {
	case exchange.LoadIssues:
		warnings, err = listed.Stage(op, files)
		for _, loss := range listed.Losses(op.Issues) {
			warnings = append(warnings, fmt.Sprintf("%s (%d, the first is %v)", loss.Message, loss.Count, loss.First))
		}
	case exchange.ChangeIssues:
		change := control.IssueChange{Code: op.Issue, Name: request.Name, TickTable: request.TickTable, Unit: request.Unit}
		if len(files.Paths) > 0 && len(given) > 1 || len(files.Paths) == 0 && op.Issue.IsZero() {
			return nil, refusef("give either files, or an issue and what changes")
		}
		if op.Issue = (spec.IssueCode{}); request.BasePrice != "" {
			change.BasePrice, err = spec.ParsePrice(request.BasePrice)
		}
		if err == nil {
			warnings, err = listed.Change(op, files, change)
		}
	}
	if err != nil {
		return warnings, refusef("%v", err)
	}
	return warnings, nil
}

func (d *Desk) postAction(w http.ResponseWriter, r *http.Request) {
	var request actionRequest
	if !read(d, w, r, maxActionBytes, &request) {
		return
	}
	var outcome control.Outcome
	_, err := d.complete(&request)
	if op := &request.Operation; err != nil {
		d.record(audit.Entry{Actor: actorOf(r), Action: op.Action, Detail: describe(op)}, err)
	} else {
		outcome, err = d.Act(r.Context(), actorOf(r), op)
	}
	answer(w, outcome, err)
}

type preview struct {
	Action        string   `json:"action"`
	Possible      bool     `json:"possible"`
	Refusal       string   `json:"refusal"`
	Clock         string   `json:"clock"`
	Issues        int      `json:"issues"`
	StoppedIssues int      `json:"stopped_issues"`
	Orders        int      `json:"orders"`
	LoggedIn      int      `json:"logged_in"`
	OrdersFrom    string   `json:"orders_from"`
	TradingFrom   string   `json:"trading_from"`
	TooLate       bool     `json:"too_late"`
	Date          string   `json:"date"`
	Warnings      []string `json:"warnings"`
}

func (d *Desk) postPreview(w http.ResponseWriter, r *http.Request) {
	var request actionRequest
	if web.Read(w, r, maxActionBytes, &request) != nil {
		return
	}
	var effect exchange.Preview
	warnings, err := d.complete(&request)
	if err == nil {
		effect, err = d.Exchange.Preview(r.Context(), &request.Operation)
	}
	p := preview{
		Action: request.Action, Possible: err == nil, Clock: incident.Clock(d.Exchange.Now()),
		Issues: effect.Issues, StoppedIssues: effect.StoppedIssues, Orders: effect.Orders, LoggedIn: d.Exchange.Status(r.Context()).LoggedIn,
		OrdersFrom: incident.Clock(effect.OrdersFrom), TradingFrom: incident.Clock(effect.TradingFrom), TooLate: effect.TooLate, Warnings: orEmpty(warnings),
	}
	if err != nil {
		p.Refusal = err.Error()
	}
	if request.Date != 0 {
		p.Date = request.Date.String()
	}
	web.JSON(w, p)
}

type loginView struct {
	User     string `json:"user"`
	DropCopy bool   `json:"drop_copy"`
	Banned   bool   `json:"banned"`
}

type participantView struct {
	Participant string      `json:"participant"`
	Banned      bool        `json:"banned"`
	Logins      []loginView `json:"logins"`
}

type operatorView struct {
	Name         string            `json:"name"`
	Status       *control.Status   `json:"status"`
	Participants []participantView `json:"participants"`
}

func (d *Desk) getOperator(w http.ResponseWriter, r *http.Request) {
	status := d.Exchange.Status(r.Context())
	status.Issues, status.Clock = nil, incident.Clock(d.Exchange.Now())
	status.Banned, status.Staged, status.Alarms = orEmpty(status.Banned), orEmpty(status.Staged), orEmpty(status.Alarms)
	view := operatorView{Name: web.Who(r).Name, Status: status, Participants: []participantView{}}
	for _, firm := range d.roll.firms {
		p := participantView{firm.Participant, slices.Contains(status.Banned, firm.Participant), []loginView{}}
		for _, login := range firm.logins {
			p.Logins = append(p.Logins, loginView{login.User, login.DropCopy, slices.Contains(status.Banned, login.User)})
		}
		view.Participants = append(view.Participants, p)
	}
	web.JSON(w, view)
}

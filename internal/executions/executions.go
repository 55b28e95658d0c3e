// Package executions makes the execution status list: each participant's fills
// of a day, from a data folder alone. docs/gateway.md has the columns.
package executions

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

var columns = []records.Column{
	{Name: "exchange_code"}, {Name: "market_code"}, {Name: "participant"}, {Name: "virtual_server"}, {Name: "time"},
	{Name: "issue"}, {Name: "side"}, {Name: "price"}, {Name: "quantity"}, {Name: "reference"}, {Name: "open_quantity"},
	{Name: "cross_flag"}, {Name: "price_flag"}, {Name: "execution_number"}, {Name: "order_acceptance_number"},
}

// ptsColumns follow those on a PTS.
var ptsColumns = []records.Column{{Name: "session"}, {Name: "trade_date"}, {Name: "settlement_date"}}

// Participant is a firm that has a list.
type Participant struct {
	Number   order.Participant
	Name     string
	FileName string // safe and distinct on any file system
}

// Day is a day's executions as they stood when it was opened, however the journal grows.
type Day struct {
	Participants []Participant

	date      spec.Date
	log       trades.Log
	fills     int
	cancelled map[trades.ID]bool
	register  *exchange.Register
}

// Open reads a day of a data folder, and changes nothing in it.
func Open(ctx context.Context, dir string, date spec.Date) (*Day, error) {
	d := &Day{date: date, log: trades.FromJournal(disk.OS(), dir, date), cancelled: map[trades.ID]bool{}}
	cancelledLater, err := trades.CancelledLater(disk.OS(), dir, date)
	if err != nil {
		return nil, fmt.Errorf("cannot tell which trades were cancelled: %w", err)
	}
	for _, id := range cancelledLater {
		d.cancelled[id] = true
	}
	if err := d.log(trades.Visitor{
		Fill: func(*trades.Fill) error { d.fills++; return ctx.Err() },
		Event: func(event trades.Event) error {
			if event.Kind == trades.Cancelled {
				d.cancelled[event.Trade] = true
			}
			return nil
		},
	}); err != nil {
		return nil, err
	}
	// Read last, it has the account of every fill that was counted.
	if d.register, err = exchange.ReadRegister(disk.OS(), dir, date); err != nil {
		return nil, err
	}
	taken := map[string]bool{}
	for _, account := range d.register.Accounts {
		if int(account.Participant) == len(d.Participants) {
			name := fmt.Sprintf("executions-%v-%s.csv", date, safeName(&account, taken))
			d.Participants = append(d.Participants, Participant{account.Participant, account.ParticipantName, name})
		}
	}
	return d, nil
}

var unsafeRuns = regexp.MustCompile(`[^A-Za-z0-9-]+`)

// safeName adds the participant's number to a name that it has to change, or that differs from another only by case.
func safeName(account *exchange.Account, taken map[string]bool) string {
	name := fmt.Sprintf("%.40s", unsafeRuns.ReplaceAllString(account.ParticipantName, ""))
	if name != account.ParticipantName || taken[strings.ToLower(name)] {
		return fmt.Sprintf("%s_%d", name, account.Participant)
	}
	taken[strings.ToLower(name)] = true
	return name
}

// Count is what one list holds.
type Count struct {
	Executions int
	Cancelled  int // left out
}

type list struct {
	Count
	rows *records.Writer
	// The participant's sides in the trade that is being written.
	bought, sold bool
}

var errCounted = errors.New("every fill that was counted has been read")

// Write writes these participants' lists in one reading of the journal. It holds one trade at a time.
func (d *Day) Write(ctx context.Context, outputs map[order.Participant]io.Writer) (map[order.Participant]Count, error) {
	lists, header := map[order.Participant]*list{}, columns
	if d.register.Settlement.Day != 0 {
		header = slices.Concat(columns, ptsColumns)
	}
	for participant, out := range outputs {
		lists[participant] = &list{rows: records.NewWriter(out, records.CSV, header...)}
	}
	var trade []trades.Fill
	read := 0
	err := d.log(trades.Visitor{Fill: func(fill *trades.Fill) error {
		if read++; read > d.fills {
			return errCounted
		}
		if len(trade) > 0 && trade[0].MatchNumber != fill.MatchNumber {
			if err := d.writeTrade(lists, trade); err != nil {
				return err
			}
			trade = trade[:0]
		}
		trade = append(trade, *fill)
		return ctx.Err()
	}})
	if err != nil && !errors.Is(err, errCounted) {
		return nil, err
	}
	if read < d.fills {
		return nil, errors.New("the journal became shorter while it was read: run the command again")
	}
	err = d.writeTrade(lists, trade)
	counts := map[order.Participant]Count{}
	for participant, l := range lists {
		counts[participant], err = l.Count, cmp.Or(err, l.rows.Flush())
	}
	return counts, err
}

func (d *Day) writeTrade(lists map[order.Participant]*list, trade []trades.Fill) error {
	method := "auction"
	for i := range trade {
		fill := &trade[i]
		if fill.Aggressor {
			method = "continuous"
		}
		if l := lists[fill.Participant]; l != nil {
			l.bought, l.sold = l.bought || fill.Side == spec.Buy, l.sold || fill.Side == spec.Sell
		}
	}
	for i := range trade {
		if l := lists[trade[i].Participant]; l != nil {
			if err := d.writeFill(l, &trade[i], method); err != nil {
				return err
			}
		}
	}
	for i := range trade {
		if l := lists[trade[i].Participant]; l != nil {
			l.bought, l.sold = false, false
		}
	}
	return nil
}

func (d *Day) writeFill(l *list, fill *trades.Fill, method string) error {
	if d.cancelled[trades.ID{Issue: fill.Issue, MatchID: fill.MatchID}] {
		l.Cancelled++
		return nil
	}
	if int(fill.Account) >= len(d.register.Accounts) {
		return fmt.Errorf("execution %d names account %d, which the journal does not declare", fill.MatchNumber, fill.Account)
	}
	account := &d.register.Accounts[fill.Account]
	server := account.Name
	if account.Source != exchange.Login {
		server = "(" + string(account.Source) + ")"
	}
	board := standard.NewBoard(&spec.Listing{Profile: d.register.Issues[fill.Issue].Profile})
	l.Executions++
	l.rows.Text(string(rune(board.Exchange)))
	l.rows.Text(board.Classification.String())
	l.rows.Text(account.ParticipantName)
	l.rows.Text(server)
	l.rows.Time(fill.Time)
	l.rows.Issue(fill.Issue)
	l.rows.Text(fill.Side.String())
	l.rows.Price(fill.Price)
	l.rows.Int(fill.Quantity)
	l.rows.Uint(fill.ID)
	l.rows.Int(fill.Open)
	l.rows.Bool(l.bought && l.sold)
	l.rows.Text(method)
	l.rows.Uint(fill.MatchNumber)
	l.rows.Uint(fill.OrderNumber)
	if session, settles := d.register.Settlement.Of(fill.Afternoon); settles != 0 {
		l.rows.Text(session)
		l.rows.Text(d.date.String())
		l.rows.Text(settles.String())
	}
	return l.rows.EndRow()
}

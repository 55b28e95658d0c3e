package drill

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

const (
	maxIssues = 5000
	// A run keeps every packet in memory.
	maxCommands = 500_000

	earliest, latest = 7 * time.Hour, 17 * time.Hour
)

// action is what a step does to a run.
type action func(r *run, ctx context.Context) error

type parser struct {
	drill  *Drill
	line   int
	clock  time.Duration
	joined bool
	checks bool
}

func newParser(d *Drill) *parser {
	d.date, _ = spec.ParseDate("2025-05-02")
	d.start, d.issues, d.flowPerSecond = 9*time.Hour, 2*feed.GroupCount, 5
	return &parser{drill: d, clock: d.start}
}

// decodeText takes a file as any editor saves it.
func decodeText(text []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	return bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n")), err
}

func (p *parser) read(line string) error {
	line, _, _ = strings.Cut(line, "#")
	words := strings.Fields(line)
	if len(words) == 0 {
		return nil
	}
	if market, isMarked := strings.CutSuffix(strings.ToLower(words[0]), ":"); isMarked {
		if words = words[1:]; market != "tse" && market != "pts" || len(words) == 0 {
			return errors.New("to keep a line to one market, write tse: or pts: and then the setting or step")
		} else if (market == "pts") != p.drill.onPTS {
			return nil
		}
	}
	verb, args := strings.ToLower(words[0]), words[1:]
	if p.drill.Skip != "" && verb != "about" {
		return nil
	}
	switch verb {
	case "about":
		p.drill.About = strings.Join(args, " ")
		return nil
	case "skip":
		if p.drill.Skip, p.drill.steps = strings.Join(args, " "), nil; len(args) == 0 {
			return errors.New("write skip and the reason")
		}
		return nil
	case "version", "date", "start", "issues", "flow":
		if len(p.drill.steps) > 0 {
			return fmt.Errorf("%s is a setting: put it before the first step", verb)
		}
		return p.setting(verb, strings.Join(args, " "))
	}
	do, err := p.step(verb, args)
	p.drill.steps = append(p.drill.steps, step{p.line, strings.Join(words, " "), do})
	return err
}

func (p *parser) setting(name, value string) (err error) {
	switch d := p.drill; name {
	case "version":
		if value != "1" {
			return fmt.Errorf("this Kehai reads drills of version 1, not %q", value)
		}
	case "date":
		if d.date, err = spec.ParseDate(value); err == nil && !calendar.Default().IsBusinessDay(d.date) {
			return fmt.Errorf("the market is closed on %v: choose a business day", d.date)
		}
	case "start":
		d.start, err = p.parseClock(value)
		p.clock = d.start
	case "issues":
		if d.issues, err = strconv.Atoi(value); err != nil || d.issues < 1 || d.issues > maxIssues {
			return fmt.Errorf("%q is not a count of issues: write a number from 1 to %d", value, maxIssues)
		}
	case "flow":
		if d.flowPerSecond, err = strconv.ParseFloat(value, 64); err != nil || !(d.flowPerSecond >= 0.01 && d.flowPerSecond <= maxCommands) {
			return fmt.Errorf("%q is not a flow: write commands a second, from 0.01 to %d", value, maxCommands)
		}
	}
	return err
}

// parseClock returns the time since the midnight that began the trading day.
func (p *parser) parseClock(text string) (time.Duration, error) {
	clock, err := timeofday.Parse(text)
	if err != nil {
		return 0, err
	}
	day, last := p.drill.day(nil), latest
	if p.drill.onPTS {
		clock, last = day.At(clock).Sub(day.Date.At(0)), day.Hours.End
	}
	if clock < earliest || clock > last {
		err = fmt.Errorf("%s is outside a drill's day: write a time from 07:00 to %.5s%s", text, day.Date.At(last), textIf(p.drill.onPTS, " of the next morning"))
	}
	return clock, err
}

func (p *parser) step(verb string, args []string) (action, error) {
	rest := strings.ToLower(strings.Join(args, " "))
	switch verb {
	case "play":
		return p.play(rest)
	case "ctl":
		return p.operation(args)
	case "lose", "reorder", "duplicate", "down", "hold", "lose-data":
		return parseFault(verb, strings.Fields(rest))
	}
	switch strings.TrimSpace(verb + " " + rest) {
	case "join":
		if p.joined || p.checks {
			return nil, errors.New("the handler joins once, before the first check")
		}
		p.joined = true
		return (*run).join, nil
	case "check":
		p.checks = true
		return (*run).check, nil
	case "check from-lines":
		p.checks = true
		return (*run).checkFromLines, nil
	case "check unprompted":
		p.checks = true
		return (*run).checkUnprompted, nil
	case "mend":
		return func(r *run, _ context.Context) error { r.wire.mend(); return nil }, nil
	case "tcp off", "tcp on":
		return func(r *run, _ context.Context) error { r.wire.setOutage(rest == "off"); return nil }, nil
	case "crash":
		return (*run).crash, nil
	case "failover":
		return (*run).failover, nil
	}
	if usage, known := map[string]string{
		"join": "join", "mend": "mend", "crash": "crash", "failover": "failover",
		"tcp": "tcp off or tcp on", "check": "check, check from-lines or check unprompted",
	}[verb]; known {
		return nil, fmt.Errorf("%s does not take %q: write %s", verb, rest, usage)
	}
	return nil, fmt.Errorf("%q is not a step: write join, play, check, lose, lose-data, down, reorder, duplicate, hold, mend, tcp, crash, failover or ctl", verb)
}

func (p *parser) play(text string) (action, error) {
	until, err := p.parseClock(text)
	switch {
	case err != nil:
		return nil, err
	case until <= p.clock:
		return nil, fmt.Errorf("the clock is at %.8s already: write a later time", p.drill.date.At(p.clock))
	case (until-p.drill.start).Seconds()*p.drill.flowPerSecond > maxCommands:
		return nil, fmt.Errorf("that makes more than %d commands: lower the flow, or play less", maxCommands)
	}
	p.clock = until
	return func(r *run, ctx context.Context) error { return r.play(ctx, r.drill.date.At(until)) }, nil
}

func parseFault(verb string, args []string) (action, error) {
	f := fault{share: 1, kind: map[string]faultKind{
		"lose": lose, "down": lose, "lose-data": loseData, "reorder": reorder, "duplicate": duplicate, "hold": hold,
	}[verb]}
	usage, count := verb+" A, B or both", 1
	if verb == "lose" || verb == "reorder" || verb == "duplicate" {
		usage, count = usage+", and a share such as 20%", 2
	}
	if len(args) != count {
		return nil, errors.New("write " + usage)
	}
	lines, known := map[string][2]bool{"a": {true, false}, "b": {false, true}, "both": {true, true}}[args[0]]
	if f.lines = lines; !known {
		return nil, fmt.Errorf("%q is not a line: write %s", args[0], usage)
	}
	if count == 2 {
		number, isPercent := strings.CutSuffix(args[1], "%")
		percent, err := strconv.ParseFloat(number, 64)
		if f.share = percent / 100; err != nil || !isPercent || !(f.share >= 0 && f.share <= 1) {
			return nil, fmt.Errorf("%q is not a share: write 0%% to 100%%", args[1])
		}
	}
	return func(r *run, _ context.Context) error { r.wire.inject(f, r.step); return nil }, nil
}

// issueChange is what change-issues does to its issue.
type issueChange struct {
	basePrice       spec.Price
	shortRestricted bool
}

func (p *parser) operation(args []string) (action, error) {
	if len(args) == 0 {
		return nil, errors.New("write ctl and an action, such as ctl halt --issue 7203")
	}
	op := exchange.Operation{Action: strings.ToLower(args[0])}
	if op.Action == exchange.LoadIssues || !slices.ContainsFunc(exchange.Actions(), func(a exchange.Action) bool { return a.Word == op.Action }) {
		return nil, fmt.Errorf("%q is not an action for a drill: `kehai ctl --help` lists them, and all but load-issues will do", args[0])
	}
	var change issueChange
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Func("issue", "", func(text string) (err error) { op.Issue, err = spec.ParseIssueCode(text); return err })
	switch op.Action {
	case "reboot":
		flags.BoolVar(&op.WithholdClearing, "withhold-clearing", false, "")
		fallthrough
	case "delay-open":
		flags.Func("orders-from", "", func(text string) error { op.OrdersFrom = text; _, err := p.parseClock(text); return err })
		flags.Func("trading-from", "", func(text string) error { op.TradingFrom = text; _, err := p.parseClock(text); return err })
	case "cancel-trade":
		flags.Uint64Var(&op.Match, "id", 0, "")
	case exchange.Ban, exchange.Unban:
		flags.StringVar(&op.Participant, "participant", "", "")
	case exchange.ChangeIssues:
		flags.Func("base-price", "", func(text string) (err error) { change.basePrice, err = spec.ParsePrice(text); return err })
		flags.BoolVar(&change.shortRestricted, "short-restricted", false, "")
	}
	switch err := flags.Parse(args[1:]); {
	case err != nil:
		return nil, fmt.Errorf("ctl %s: %w", op.Action, err)
	case flags.NArg() > 0:
		return nil, fmt.Errorf("ctl %s does not take %q: name an issue with --issue", op.Action, flags.Arg(0))
	case op.Action == exchange.ChangeIssues && op.Issue.IsZero():
		return nil, errors.New("ctl change-issues needs --issue")
	}
	return func(r *run, ctx context.Context) error { return r.operate(ctx, op, change) }, nil
}

// finish adds what every drill has: a join, and a last check with nothing in the way.
func (p *parser) finish() error {
	d := p.drill
	if d.Skip != "" {
		return nil
	}
	if p.clock == d.start {
		return errors.New("the drill plays nothing: add a step such as play 09:05")
	}
	if !p.joined {
		d.steps = slices.Insert(d.steps, 0, step{text: "join", do: (*run).join})
	}
	d.steps = append(d.steps, step{text: "the last check", do: (*run).checkLast}, step{text: "the end of input", do: (*run).endInput})
	return nil
}

package drill

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
)

const (
	// DefaultTimeout is how long a handler may take to be ready, and over each answer.
	DefaultTimeout = 12 * time.Second
	// playTime is how long each play step takes if no speed is given: long enough
	// for recovery to go on while packets still come.
	playTime = 250 * time.Millisecond
)

// Options say how to run a drill.
type Options struct {
	Launch  Launcher
	Seed    uint64
	Speed   float64 // of the clock; if zero, each step has its own
	Feed    Feed    // that the drill was read for; if empty, the handler chooses one of TSE's
	Strict  bool
	Timeout time.Duration
	Network config.Network // its interfaces, TTL and Bind count
	Log     zerolog.Logger
}

// FileError is a step that the exchange cannot carry out.
type FileError struct{ error }

// run is a drill under way.
type run struct {
	drill   *Drill
	options Options
	market  *server.Local
	wire    *wire
	issues  []rules.Issue
	now     spec.Time
	step    *step
	faults  []timedStep

	handler *handler // nil until it joins
	joined  timedStep
	feed    Feed
	silence *failure // set if the handler takes no requests, and is only to give a book file at the end
	checks  int
	owed    int // the first of the wire's trades that the handler must report
	told    map[row]bool
	passed  mark // at the last right answer
	asked   mark
	resting int
}

// mark is how much the wire had seen at some moment.
type mark struct{ packets, requests int }

type timedStep struct {
	*step
	at spec.Time
}

func (s *step) String() string {
	return textIf(s.line > 0, fmt.Sprintf("line %d: ", s.line)) + s.text
}

// Run plays a drill to a handler. A handler that fails it is a Result, and no error.
func Run(ctx context.Context, d *Drill, options Options) (*Result, error) {
	if d.Skip != "" {
		return &Result{Name: d.Name, Feed: cmp.Or(options.Feed, MBO), Skip: d.Skip}, nil
	}
	r := newRun(d, options)
	return r.finish(ctx)
}

func newRun(d *Drill, options Options) *run {
	options.Timeout = cmp.Or(options.Timeout, DefaultTimeout)
	return &run{
		drill: d, options: options, wire: &wire{seed: options.Seed}, issues: d.listed(),
		now: d.date.At(d.start), feed: options.Feed, told: map[row]bool{},
	}
}

func (r *run) finish(ctx context.Context) (*Result, error) {
	began := time.Now()
	err := r.perform(ctx)
	result := &Result{Name: r.drill.Name, Feed: r.feed, Seed: r.options.Seed, Checks: r.checks, Took: time.Since(began), Traffic: trafficOf(r.wire.requests)}
	f, failed := errors.AsType[*failure](err)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case r.wire.err != nil:
		return nil, r.wire.err
	case !failed:
		return result, err
	}
	r.addCircumstances(f)
	if log := r.handler.Log(); len(log) > 0 {
		f.section("The handler's standard error ended with:", log)
	}
	at := timedStep{r.step, r.now}
	if f == r.silence {
		at = r.joined
	}
	result.Failure = fmt.Sprintf("at %.8s (%v): %s", at.at, at.step, f.reason)
	result.Details = f.details
	return result, nil
}

func (r *run) perform(ctx context.Context) (err error) {
	settings := r.settings()
	if r.market, err = server.NewLocal(server.Options{
		Settings: settings, Day: r.drill.day(r.issues),
		Script: exchange.ScriptConfig{FlowPerSecond: r.drill.flowPerSecond, Seed: r.options.Seed, FlowStart: r.now},
		Start:  r.now, Until: r.now, Speed: 1, Tap: r.wire, Log: r.options.Log,
	}, ""); err != nil {
		return err
	}
	defer func() {
		if r.handler != nil {
			r.handler.stop()
		}
		err = errors.Join(err, r.market.Stop(), r.wire.close())
	}()
	if err := r.dial(); err != nil {
		return err
	}
	if err := r.market.Start(ctx); err != nil {
		return err
	}
	for i := range r.drill.steps {
		r.step = &r.drill.steps[i]
		if verb, _, _ := strings.Cut(strings.ToLower(r.step.text), " "); r.step.line > 0 && verb != "play" && verb != "check" {
			r.faults = append(r.faults, timedStep{r.step, r.now})
		}
		if err := r.step.do(r, ctx); err != nil {
			return err
		}
	}
	return nil
}

// dial opens the lines, once the exchange has found its ports.
func (r *run) dial() error {
	groups := exchange.Feeds{MBO: true, Standard: true}.Groups()
	if r.drill.onPTS {
		groups = ITCH.groups()
	}
	return r.wire.dial(new(r.settings().Network), r.market.Plan, groups)
}

func (r *run) settings() config.Config {
	c, given := config.Default(), &r.options.Network
	c.Strict, c.Durability = r.options.Strict, config.Write
	if r.drill.onPTS {
		c.Market = config.PTSJ
	}
	c.Network.Interface, c.Network.InterfaceA, c.Network.InterfaceB, c.Network.TTL = given.Interface, given.InterfaceA, given.InterfaceB, given.TTL
	// A drill takes no orders from outside, so the gateway stays on loopback, with a password that nobody knows.
	c.Network.BindRecovery, c.Network.BindHTTP = given.Bind, given.Bind
	c.Accounts = []config.Account{{User: "drill", Password: rand.Text()[:10], Participant: "drill"}}
	return c
}

// environment tells the handler where everything is.
func (r *run) environment() []string {
	network, plan := r.settings().Network, r.market.Plan
	network.PortOffset = plan.PortOffset
	groups := func(groups ...uint8) string {
		var entries []string
		for _, group := range groups {
			entries = append(entries, fmt.Sprintf("%d,%v,%v", group, plan.Address(group, feed.LineA), plan.Address(group, feed.LineB)))
		}
		return strings.Join(entries, " ")
	}
	host, _, _ := net.SplitHostPort(network.DialAddress(config.Recovery))
	variables := []string{
		EnvDrill + "=" + r.drill.Name, EnvFeed + "=" + string(r.options.Feed), EnvInterface + "=" + interfaceAddress(network.Interfaces()[feed.LineA]),
		EnvServer + "=" + host, EnvPortOffset + "=" + strconv.Itoa(plan.PortOffset),
		envMBOGroups + "=" + groups(feed.MBOGroups()...), envMBORecovery + "=" + network.DialAddress(config.Recovery),
		envStandardGroups + "=" + groups(feed.StandardGroups()...), envStandardRecovery + "=" + network.DialAddress(config.StandardRecovery),
		envReferenceGroup + "=" + groups(feed.ReferenceGroup), envHTTP + "=http://" + network.DialAddress(config.HTTP),
	}
	if !r.drill.onPTS {
		return variables
	}
	var services []string
	for _, group := range ITCH.groups() {
		services = append(services, fmt.Sprintf("%d,%s,%s", group, network.RecoveryAddress(feed.ITCHPort(group)), network.RecoveryAddress(feed.GlimpsePort(group))))
	}
	return append(variables, envITCHGroups+"="+groups(ITCH.groups()...), envITCHRecovery+"="+strings.Join(services, " "))
}

// interfaceAddress returns the IPv4 address of an interface that has been opened for sending.
func interfaceAddress(name string) string {
	if device, err := net.InterfaceByName(name); err == nil {
		addresses, _ := device.Addrs()
		for _, address := range addresses {
			if network, isIP := address.(*net.IPNet); isIP && network.IP.To4() != nil {
				return network.IP.String()
			}
		}
	}
	return cmp.Or(name, "127.0.0.1")
}

func (r *run) play(ctx context.Context, until spec.Time) error {
	speed := cmp.Or(r.options.Speed, float64(until-r.now)/float64(playTime))
	if r.handler == nil {
		speed = server.MaxSpeed
	}
	if err := r.market.SetSpeed(ctx, speed); err != nil {
		return err
	}
	r.now = until
	return r.market.RunUntil(ctx, until)
}

func (r *run) crash(ctx context.Context) error {
	if err := r.market.Crash(); err != nil {
		return err
	}
	if err := r.market.Restart(ctx); err != nil {
		return err
	}
	return r.market.RunUntil(ctx, r.now)
}

func (r *run) operate(ctx context.Context, op exchange.Operation, change issueChange) error {
	if i := slices.IndexFunc(r.issues, func(issue rules.Issue) bool { return issue.Code == op.Issue }); i >= 0 && op.Action == exchange.ChangeIssues {
		issue := &r.issues[i]
		issue.BasePrice, issue.ShortRestricted = cmp.Or(change.basePrice, issue.BasePrice), issue.ShortRestricted || change.shortRestricted
		op.Issue, op.Issues = spec.IssueCode{}, []rules.Issue{*issue}
	} else if i < 0 && !op.Issue.IsZero() {
		return r.refusal(fmt.Errorf("issue %v is not among the drill's %d made-up issues, the first of which is %v", op.Issue, len(r.issues), r.issues[0].Code))
	}
	_, err := r.market.Operate(ctx, &op)
	if _, refused := errors.AsType[*exchange.RefusedError](err); refused {
		return r.refusal(err)
	}
	return err
}

func (r *run) refusal(err error) error {
	return FileError{fmt.Errorf("%s:%d: %w", r.drill.path, r.step.line, err)}
}

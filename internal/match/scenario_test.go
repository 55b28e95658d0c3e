package match_test

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata/*.txt")

// A scenario has commands at the margin, each followed by all of its output, indented.
//
//	issue BASE UNIT [LISTED]            starts a day with one issue, on tick table 1
//	with new-listing|restricted|etf|ticks N|dividend YEN|split FROM TO   starts it again with more detail
//	next-day                            runs to the close and starts the next day, which is the ex-date
//	at TIME
//	buy|sell ID QUANTITY PRICE [CONDITION] [short|exempt]   an ID such as B2 belongs to participant B
//	amend ID quantity|total|price|condition VALUE
//	reboot|reschedule [ACCEPT [OPEN]]        "-" leaves a time to the matcher
//	cancel ID, book, limits, skip-ids, restore FILE, or an operator's action [SHARES]
//
// A command that starts with "~" only sets the scene, and its output is left out.
func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			s, want := &scenario{t: t}, strings.ReplaceAll(string(readFile(t, path)), "\r", "")
			for line := range strings.Lines(want) {
				if !strings.HasPrefix(line, " ") {
					s.text.WriteString(line)
					line, s.quiet = strings.CutPrefix(line, "~")
					s.run(strings.Fields(line))
					s.restart()
				}
			}
			if *update {
				require.NoError(t, os.WriteFile(path, []byte(s.text.String()), 0o600))
				return
			}
			require.Equal(t, want, s.text.String())
		})
	}
}

type scenario struct {
	t     *testing.T
	cfg   match.Config
	m     *match.Matcher
	text  strings.Builder
	quiet bool
}

var conditions = map[string]spec.Condition{"on-open": spec.OnOpen, "on-close": spec.OnClose, "funari": spec.Funari, "ioc": spec.IOC}

var shorts = map[string]order.Short{"short": order.ShortSale, "exempt": order.ShortExempt}

func (s *scenario) run(words []string) {
	if len(words) == 0 || words[0] == "#" {
		return
	}
	words = append(words, "", "")
	switch words[0] {
	case "issue":
		s.cfg = match.Config{Market: rules.TSE(), Date: date, Issues: []rules.Issue{{
			Code: spec.MustIssueCode("130A"), TickTable: 1,
			BasePrice: s.price(words[1]), Unit: s.number(words[2]), ListedShares: s.number(cmp.Or(words[3], "0")),
		}}}
		s.m = newMatcher(s.t, s.cfg, s)
	case "with":
		s.detail(&s.cfg.Issues[0], words[1:])
		s.m = newMatcher(s.t, s.cfg, s)
	case "next-day":
		s.nextDay()
	case "limits":
		base, lower, upper := s.m.Limits(0)
		s.print(2, "base %s, limits %s to %s", base, lower, upper)
	case "at":
		s.m.Advance(s.time(words[1]))
	case "reboot":
		s.reboot(s.time(words[1]), s.time(words[2]))
	case "reschedule":
		if s.allowed(s.m.Reschedule(s.time(words[1]), s.time(words[2]))) {
			s.print(2, "schedule %v", s.m.Schedule())
		}
	case "book":
		var tx book.Transaction
		s.m.Snapshot(0, &tx)
		s.Transaction(0, &tx)
	case "skip-ids":
		s.m.SkipIDs()
	case "restore":
		s.restore(filepath.Join("testdata", words[1]))
	default:
		if cmd := s.command(words); cmd.Action.IsOrder() || s.allowed(s.m.CheckAction(cmd)) {
			s.m.Apply(cmd)
		}
	}
}

func (s *scenario) detail(issue *rules.Issue, words []string) {
	switch words[0] {
	case "new-listing":
		issue.NewListing = true
	case "restricted":
		issue.ShortRestricted = true
	case "etf":
		issue.Classification = "0115"
	case "ticks":
		issue.TickTable = int(s.number(words[1]))
	case "dividend":
		issue.ExDate, issue.Dividend = date+1, s.price(words[1])
	case "split":
		issue.ExDate, issue.SplitFrom, issue.SplitTo = date+1, s.number(words[1]), s.number(words[2])
	default:
		s.t.Fatalf("unknown detail %q", words[0])
	}
}

func (s *scenario) nextDay() {
	quiet := s.quiet
	s.quiet = true
	s.m.Advance(s.time("16:00"))
	s.restart()
	s.cfg.Date++
	next := s.cfg.Market.NextDay(s.cfg.Issues[0], s.m.Closing(0), s.cfg.Date, nil)
	s.cfg.Issues, s.quiet = []rules.Issue{next}, quiet
	s.m = newMatcher(s.t, s.cfg, s)
	base, lower, upper := s.m.Limits(0)
	s.print(2, "base %s, limits %s to %s, days at a limit %d %s", base, lower, upper, next.LimitDays, mark(next.ShortRestricted, "short-restricted"))
}

func mark(set bool, word string) string {
	if set {
		return word
	}
	return ""
}

// restart goes on from a checkpoint, which shows at every step that it holds all the state.
func (s *scenario) restart() {
	if s.m != nil {
		var err error
		s.m, err = match.Restore(s.cfg, s, checkpointOf(s.m))
		require.NoError(s.t, err)
	}
}

func (s *scenario) allowed(err error) bool {
	if err != nil {
		s.print(2, "error: %v", err)
	}
	return err == nil
}

func (s *scenario) reboot(acceptAt, openAt spec.Time) {
	plan, err := s.m.PlanReboot(acceptAt, openAt)
	if !s.allowed(err) {
		return
	}
	s.print(2, "orders from %.8s, trading from %.8s, too late: %t", plan.AcceptAt, plan.OpenAt, plan.TooLate)
	s.m.Reboot(plan, func() {
		s.print(2, "(the feeds are reset)")
		_, err = match.Restore(s.cfg, s, checkpointOf(s.m))
		require.NoError(s.t, err)
	})
}

func (s *scenario) time(word string) spec.Time {
	if word == "" || word == "-" {
		return 0
	}
	sinceMidnight, err := timeofday.Parse(word)
	require.NoError(s.t, err)
	return s.cfg.Date.At(sinceMidnight)
}

// restore never rewrites a fixture: a stored format must stay readable.
func (s *scenario) restore(path string) {
	if _, err := os.Stat(path); err != nil && *update {
		require.NoError(s.t, os.WriteFile(path, checkpointOf(s.m), 0o600))
	}
	var err error
	s.m, err = match.Restore(s.cfg, s, readFile(s.t, path))
	require.NoError(s.t, err)
}

func (s *scenario) command(words []string) *order.Command {
	cmd := &order.Command{Issue: s.cfg.Issues[0].Code}
	if shares, err := strconv.ParseInt(words[1], 10, 64); err == nil {
		cmd.Quantity = shares
	} else if words[1] != "" {
		cmd.Account, cmd.Participant, cmd.ID = order.Account(words[1][0]), order.Participant(words[1][0]), uint64(s.number(words[1][1:]))
	}
	if cmd.Action = actionNamed(words[0]); cmd.Action == 0 {
		cmd.Action, cmd.Side = order.New, map[string]spec.Side{"buy": spec.Buy, "sell": spec.Sell}[words[0]]
		cmd.Quantity, cmd.Price, cmd.Condition = s.number(words[2]), s.price(words[3]), conditions[words[4]]
		cmd.Short = cmp.Or(shorts[words[4]], shorts[words[5]])
	}
	switch words[2] {
	case "quantity":
		cmd.Changes, cmd.Quantity = order.ChangeQuantity, s.number(words[3])
	case "total":
		cmd.Changes, cmd.Quantity = order.ChangeQuantity|order.QuantityIncludesFills, s.number(words[3])
	case "price":
		cmd.Changes, cmd.Price = order.ChangePrice, s.price(words[3])
	case "condition":
		cmd.Changes, cmd.Condition = order.ChangeCondition, conditions[words[3]]
	}
	return cmd
}

func (s *scenario) number(word string) int64 {
	n, err := strconv.ParseInt(word, 10, 64)
	require.NoError(s.t, err)
	return n
}

func (s *scenario) price(word string) spec.Price {
	price, err := spec.ParsePrice(word)
	require.NoError(s.t, err)
	return price
}

func (s *scenario) print(indent int, format string, values ...any) {
	if !s.quiet {
		words := strings.Fields(fmt.Sprintf(format, values...))
		s.text.WriteString(strings.Repeat(" ", indent) + strings.Join(words, " ") + "\n")
	}
}

func (s *scenario) Notice(n *order.Notice) {
	s.print(2, "%c%d %s %d at %s, open %d %s %s", n.Account, n.ID, n.Event, n.Quantity, n.Price, n.Open, n.Reason, mark(n.Large, "(alarm)"))
}

func (s *scenario) Transaction(_ int, tx *book.Transaction) {
	s.print(2, "feed %.8s", tx.Time)
	if status := tx.Status; tx.HasStatus {
		s.print(4, "status %s %s %s %s %s", status.Phase, status.Flag, status.Method, status.CentrePrice, mark(status.ShortRestricted, "short-restricted"))
	}
	if k := tx.Summary; tx.HasSummary {
		s.print(4, "summary %s %d to %s %s, match %d, lapsed %d, bid %s, offer %s, anchor %s",
			k.Aggressor, k.Volume, k.LastPrice, k.Direction, k.MatchID, k.Invalidated, k.BestBid, k.BestOffer, k.Anchor)
	}
	for _, e := range tx.Events {
		detail := ""
		if e.KeepsPriority {
			detail = "(keeps priority)"
		} else if e.Kind.IsExecution() {
			detail = fmt.Sprintf("(at %s, match %d)", e.TradePrice, e.MatchID)
		}
		s.print(4, "%s #%d %s %d %s %s %s", e.Kind, e.OrderID, e.Side, e.Quantity, e.Price, e.Condition, detail)
	}
}

// actionNamed gives zero for a word that is no action's.
func actionNamed(word string) order.Action {
	for action := range order.Action(math.MaxUint8) {
		if action.String() == word {
			return action
		}
	}
	return 0
}

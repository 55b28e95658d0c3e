// Package rulefile reads a venue's rules from a file, which docs/rule-files.md describes.
package rulefile

import (
	"cmp"
	_ "embed" // for Default
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/tomlfile"
	"github.com/kehai/kehai/spec"
)

const version = "1"

// Default is the file that states every rule as it is when no file is given.
//
//go:embed tse.toml
var Default string

// Apply lays a file over a day's market and feed hours. After an error they are of no use.
func Apply(path string, day *exchange.Day) error {
	text, err := tomlfile.Kind{Name: "a rule file", Sample: "rules.toml"}.Read(path)
	if err != nil {
		return err
	}
	if err := apply(text, day.Market, &day.Hours); err != nil {
		return fmt.Errorf("%s:%w", path, err)
	}
	return nil
}

// CheckIssues says why the matcher could not list the issues under a market's rules, if it could
// not. Of an issue that has no base price yet, only the tick table can be checked.
func CheckIssues(market *rules.Market, date spec.Date, issues []rules.Issue) error {
	issues = slices.Clone(issues)
	for i := range issues {
		issues[i].BasePrice = cmp.Or(issues[i].BasePrice, spec.Yen)
	}
	_, err := match.New(match.Config{Market: market, Date: date, Issues: issues}, unheard{})
	return err
}

// unheard is the sink of a matcher that never runs.
type unheard struct{ match.Sink }

func apply(text []byte, market *rules.Market, hours *exchange.FeedHours) error {
	root, err := parseTree(text)
	if err != nil {
		return err
	}
	if stated := root.get("version"); stated == nil {
		return root.errorf("a rule file begins with version = %s: add that above the first [section], or check the path", version)
	} else if stated.text != version {
		return stated.errorf("version %q is not known to this release, which reads version %s", stated.text, version)
	}
	if err := root.only("the top of the file", "version", "schedule", "feed", "market", "prices", "ticks"); err != nil {
		return err
	}
	if err := readTimes(root, market, hours); err != nil {
		return err
	}
	if err := readTicks(root.section("ticks"), market.Ticks); err != nil {
		return err
	}
	if err := readBands(root.section("prices"), market); err != nil {
		return err
	}
	return readFigures(root.section("market"), market)
}

// section returns a part of the file, which is empty if it was left out.
func (n *node) section(key string) *node {
	if section := n.get(key); section != nil {
		return section
	}
	return &node{key: key, line: n.line}
}

// field is a key with a single value.
type field struct {
	key  string
	read func(text string) error
}

func into[T any](key string, value *T, parse func(string) (T, error)) field {
	return field{key, func(text string) (err error) {
		*value, err = parse(text)
		return err
	}}
}

// readFields reads a table that may have only these fields.
func readFields(n *node, place string, fields ...field) error {
	var keys []string
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	if err := n.only(place, keys...); err != nil {
		return err
	}
	for _, f := range fields {
		value := n.get(f.key)
		if value == nil {
			continue
		}
		if value.shape != single {
			return value.errorf("%s: %s: write a single value, with no brackets", place, f.key)
		}
		if err := f.read(value.text); err != nil {
			return value.errorf("%s: %s: %v", place, f.key, err)
		}
	}
	return nil
}

func readFigures(section *node, m *rules.Market) error {
	fields := []field{
		into("resume_delay", &m.ResumeDelay, parseDuration),
		into("news_halt", &m.NewsHalt, parseDuration),
		into("max_order_percent", &m.MaxOrderPercent, parseCount[int64]),
		into("alarm_order_percent", &m.AlarmOrderPercent, parseCount[int64]),
		into("short_trigger_percent", &m.ShortTriggerPercent, parseCount[int64]),
		into("widen_factor", &m.WidenFactor, parseCount[int]),
	}
	if m.Continuous != nil {
		fields = append(fields, continuousFigures(m.Continuous)...)
	} else {
		fields = append(fields,
			into("widen_after_days", &m.WidenAfterDays, parseCount[int]),
			into("quote_renewal", &m.QuoteRenewal, parseDuration),
			into("sequential_quote", &m.SequentialQuote, parseDuration),
			into("error_halt_percent", &m.ErrorHaltPercent, parseCount[int64]),
			into("error_cancel_percent", &m.ErrorCancelPercent, parseCount[int64]),
			into("error_application", &m.ErrorApplication, parseDuration),
			into("error_restart", &m.ErrorRestart, parseDuration))
	}
	err := readFields(section, "market", fields...)
	if err != nil {
		return err
	}
	if err = m.Check(); err == nil {
		return nil
	}
	// The market knows the bounds of its figures, and begins its complaint with the field's name.
	name, complaint, _ := strings.Cut(err.Error(), " ")
	key := snakeCase(name)
	return section.section(key).errorf("market: %s %s", key, complaint)
}

var wordStart = regexp.MustCompile(`\B[A-Z]`)

func snakeCase(name string) string { return strings.ToLower(wordStart.ReplaceAllString(name, "_$0")) }

func parseCount[T int | int64](text string) (T, error) {
	count, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q cannot be used: write a whole number, such as 30", text)
	}
	return T(count), nil
}

func parseDuration(text string) (time.Duration, error) {
	length, err := time.ParseDuration(text)
	if err != nil || length < 0 || length > 24*time.Hour || length%time.Microsecond != 0 {
		return 0, fmt.Errorf(`%q cannot be used: write up to a day with its unit, such as "90s", "3m" or "1h30m"`, text)
	}
	return length, nil
}

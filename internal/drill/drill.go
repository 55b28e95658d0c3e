// Package drill tests any feed handler against an exchange on which things go
// wrong. docs/drills.md has the language of drills and the handler's protocol.
package drill

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

//go:embed drills
var files embed.FS

// Names lists the built-in drills for a feed: faults of the network, then of the market, then of the exchange itself.
// ITCH has them all, though it skips some.
func Names(f Feed) []string {
	names := []string{
		"late-join", "line-down", "loss", "reorder", "tail-loss", "opening-burst", "tcp-outage", "refuse-orders", "cancel-all",
		"late-start", "no-multicast", "special-reference", "backup", "failover", "crash", "reboot", "reboot-unannounced", "2020-10-01",
	}
	if f == ITCH {
		names = append(names, "night")
	}
	return names
}

// Drill is a scenario, as its file gives it for one market.
type Drill struct {
	Name  string
	About string
	Text  []byte
	// Skip is why the drill does not apply to the market. If it is set, there are no steps.
	Skip string

	onPTS         bool
	path          string
	date          spec.Date
	start         time.Duration // since midnight
	issues        int
	flowPerSecond float64
	steps         []step
}

// listed returns the issues that trade. ITCH has no room for a code of five characters.
func (d *Drill) listed() []rules.Issue {
	return slices.DeleteFunc(issuefile.Builtin(d.issues), func(issue rules.Issue) bool { return d.onPTS && len(issue.Code.String()) > len(ouch.Book{}) })
}

// day returns the trading day that the drill plays. The PTS's is J-Market's, which alone has a night.
func (d *Drill) day(issues []rules.Issue) exchange.Day {
	if d.onPTS {
		return exchange.NewPTSDay(d.date, rules.PTSJ(), issues)
	}
	return exchange.NewDay(d.date, slices.Clone(issues))
}

// step is one line of a drill that does something.
type step struct {
	line int
	text string
	do   action
}

const maxFileBytes = 64 << 10

// Load returns the built-in drill of that name, or else reads the file.
func Load(name string, f Feed) (*Drill, error) {
	if slices.Contains(Names(ITCH), name) {
		text, err := files.ReadFile("drills/" + name + ".drill")
		if err != nil {
			return nil, err
		}
		return Parse(name, text, f)
	}
	file, err := os.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is neither a drill nor a file: `kehai drill list` names the drills", name)
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("%s has more than %d KiB, which no drill may", name, maxFileBytes>>10)
	}
	return Parse(name, text, f)
}

// Parse reads a drill for the market that has the feed, which is TSE if that is empty.
// Its errors begin with the path and the line.
func Parse(path string, text []byte, f Feed) (*Drill, error) {
	name := filepath.Base(path)
	p := newParser(&Drill{Name: strings.TrimSuffix(name, filepath.Ext(name)), Text: text, path: path, onPTS: f == ITCH})
	plain, err := decodeText(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for line := range bytes.Lines(plain) {
		p.line++
		if err := p.read(string(line)); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, p.line, err)
		}
	}
	if err := p.finish(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p.drill, nil
}

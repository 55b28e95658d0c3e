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

	"github.com/kehai/kehai/spec"
)

//go:embed drills
var files embed.FS

// Names lists the built-in drills: faults of the network, then of the market, then of the exchange itself.
func Names() []string {
	return []string{
		"late-join", "line-down", "loss", "reorder", "tail-loss", "opening-burst", "tcp-outage", "refuse-orders", "cancel-all",
		"late-start", "no-multicast", "special-reference", "backup", "failover", "crash", "reboot", "reboot-unannounced", "2020-10-01",
	}
}

// Drill is a scenario, as its file gives it.
type Drill struct {
	Name  string
	About string
	Text  []byte

	path          string
	date          spec.Date
	start         time.Duration // since midnight
	issues        int
	flowPerSecond float64
	steps         []step
}

// step is one line of a drill that does something.
type step struct {
	line int
	text string
	do   action
}

const maxFileBytes = 64 << 10

// Load returns the built-in drill of that name, or else reads the file.
func Load(name string) (*Drill, error) {
	if slices.Contains(Names(), name) {
		text, err := files.ReadFile("drills/" + name + ".drill")
		if err != nil {
			return nil, err
		}
		return Parse(name, text)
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
	return Parse(name, text)
}

// Parse reads a drill. Its errors begin with the path and the line.
func Parse(path string, text []byte) (*Drill, error) {
	name := filepath.Base(path)
	p := newParser(&Drill{Name: strings.TrimSuffix(name, filepath.Ext(name)), Text: text, path: path})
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

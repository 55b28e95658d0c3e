// Package audit is the log of who did what: a file of JSON lines that is only added to.
package audit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kehai/kehai/internal/keep"
	"github.com/kehai/kehai/recovery/disk"
)

const (
	version = 1
	// MostEntries is how many of the latest entries are at hand. Older ones are in the file.
	MostEntries   = 10_000
	mostLines     = 2 * MostEntries // of those entries: a beginning and an end
	mostTailBytes = 16 << 20
	mostTextBytes = 2000
)

// Actor is who does something, and by which way.
type Actor struct {
	Who  string `json:"who"`
	Via  string `json:"via"`
	From string `json:"from"` // an address
}

// The outcomes.
const (
	Done    = "done"
	Refused = "refused" // it was not possible, and nothing changed
	Failed  = "failed"
	Denied  = "denied" // the caller was not let in
	Begun   = "begun"  // it has yet to end
	// Interrupted is what Begun becomes when the process ends first. It may or may not have been done.
	Interrupted = "interrupted"
)

// Entry is one attempt.
type Entry struct {
	Version int       `json:"version"`
	Number  uint64    `json:"number"`
	At      time.Time `json:"at"`
	Clock   string    `json:"clock"` // the market's date and time
	Actor
	Action  string `json:"action"`
	Detail  string `json:"detail"`
	Reason  string `json:"reason"`
	Outcome string `json:"outcome"`
	Message string `json:"message"`
}

// Page is some entries, newest first.
type Page struct {
	Entries []Entry `json:"entries"`
	Unsaved string  `json:"unsaved"`
}

// Log takes entries from any goroutine, and never makes one wait for the disk.
type Log struct {
	*keep.Saver
	files disk.FS
	path  string

	mu      sync.Mutex
	entries []Entry
	last    uint64
	waiting []Entry // for save to take

	// These belong to save.
	unsaved []Entry
	size    int64
	torn    bool // the file does not end with a whole line
}

// Open reads the end of the log, and says how many lines there were damaged. They stay in the file.
func Open(files disk.FS, path string) (l *Log, damaged int, err error) {
	l = &Log{files: files, path: path}
	l.Saver = keep.NewSaver(l.save)
	tail, err := l.readTail()
	if err != nil {
		return nil, 0, fmt.Errorf("cannot read the audit log: %w: mend it, or move it away to begin a new one", err)
	}
	for line := range bytes.Lines(tail) {
		var entry Entry
		if l.torn = !bytes.HasSuffix(line, []byte("\n")); json.Unmarshal(line, &entry) != nil || entry.Version < version || entry.Number == 0 {
			damaged++
			continue
		}
		if entry.Outcome == Begun {
			entry.Outcome = Interrupted // unless a later line says how it ended
		}
		l.remember(entry)
	}
	return l, damaged, nil
}

func (l *Log) readTail() ([]byte, error) {
	file, err := l.files.Open(l.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	if l.size, err = file.Size(); err != nil {
		return nil, err
	}
	from := max(0, l.size-mostTailBytes)
	tail, err := io.ReadAll(io.NewSectionReader(file, from, l.size-from))
	if _, whole, found := bytes.Cut(tail, []byte("\n")); from > 0 && found {
		tail = whole
	}
	return tail, err
}

// remember lets an entry take the place of an earlier one with its number.
func (l *Log) remember(entry Entry) {
	if entry.Number <= l.last {
		if at := l.place(entry.Number); at < len(l.entries) && l.entries[at].Number == entry.Number {
			l.entries[at] = entry
		}
		return
	}
	l.entries, l.last = append(l.entries, entry), entry.Number
	l.entries = l.entries[max(0, len(l.entries)-MostEntries):]
}

// Add logs an entry and returns its number. If it has one already, it is the end of
// the Begun entry with that number. Long text is cut short.
func (l *Log) Add(entry Entry) uint64 {
	for _, text := range []*string{&entry.Who, &entry.Action, &entry.Detail, &entry.Reason, &entry.Message} {
		if len(*text) > mostTextBytes {
			*text = strings.ToValidUTF8((*text)[:mostTextBytes], "") + "…"
		}
	}
	l.mu.Lock()
	entry.Version, entry.Number = version, cmp.Or(entry.Number, l.last+1)
	l.remember(entry)
	l.waiting = append(l.waiting[max(0, len(l.waiting)+1-mostLines):], entry)
	l.mu.Unlock()
	l.Changed()
	return entry.Number
}

// Before returns the latest entries whose numbers are below a number, or the very latest if that is zero.
func (l *Log) Before(number uint64, limit int) Page {
	page := Page{Unsaved: l.Unsaved()}
	l.mu.Lock()
	defer l.mu.Unlock()
	end := l.place(cmp.Or(number, l.last+1))
	page.Entries = append([]Entry{}, l.entries[max(0, end-max(0, limit)):end]...)
	slices.Reverse(page.Entries)
	return page
}

func (l *Log) place(number uint64) int {
	at, _ := slices.BinarySearchFunc(l.entries, number, func(e Entry, n uint64) int { return cmp.Compare(e.Number, n) })
	return at
}

// save writes where the last good write ended, and so over whatever a failed one has left.
func (l *Log) save() error {
	l.mu.Lock()
	l.unsaved, l.waiting = append(l.unsaved, l.waiting...), nil
	l.mu.Unlock()
	l.unsaved = l.unsaved[max(0, len(l.unsaved)-mostLines):]
	var lines bytes.Buffer
	if l.torn {
		lines.WriteByte('\n')
	}
	for i := range l.unsaved {
		if err := json.NewEncoder(&lines).Encode(&l.unsaved[i]); err != nil {
			return err
		}
	}
	file, err := l.files.Create(l.path)
	if err != nil {
		return err
	}
	if err := errors.Join(l.write(file, lines.Bytes()), file.Close()); err != nil {
		return err
	}
	l.unsaved, l.size, l.torn = nil, l.size+int64(lines.Len()), false
	return nil
}

func (l *Log) write(file disk.File, lines []byte) error {
	size, err := file.Size()
	if err != nil {
		return err
	}
	l.size = min(l.size, size) // it may have been moved away, to be archived
	if _, err := file.WriteAt(lines, l.size); err != nil {
		return err
	}
	if err := file.Sync(); err != nil || l.size > 0 {
		return err
	}
	return l.files.SyncDir(filepath.Dir(l.path))
}

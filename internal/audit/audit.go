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

	// These belong to save.
	saved uint64 // the last entry in the file
	size  int64
	torn  bool // the file does not end with a whole line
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
		} else if entry.Number > l.last {
			l.remember(entry)
		}
	}
	l.saved = l.last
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

func (l *Log) remember(entry Entry) {
	l.entries, l.last = append(l.entries, entry), entry.Number
	l.entries = l.entries[max(0, len(l.entries)-MostEntries):]
}

// Add numbers an entry and logs it. Long text is cut short.
func (l *Log) Add(entry Entry) {
	for _, text := range []*string{&entry.Who, &entry.Action, &entry.Detail, &entry.Reason, &entry.Message} {
		if len(*text) > mostTextBytes {
			*text = strings.ToValidUTF8((*text)[:mostTextBytes], "") + "…"
		}
	}
	l.mu.Lock()
	entry.Version, entry.Number = version, l.last+1
	l.remember(entry)
	l.mu.Unlock()
	l.Changed()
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
	unsaved, last := l.entries[l.place(l.saved+1):], l.last
	l.mu.Unlock()
	var lines bytes.Buffer
	if l.torn {
		lines.WriteByte('\n')
	}
	for i := range unsaved {
		if err := json.NewEncoder(&lines).Encode(&unsaved[i]); err != nil {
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
	l.saved, l.size, l.torn = last, l.size+int64(lines.Len()), false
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

package drill

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// The variables that tell a handler where the exchange is.
const (
	EnvDrill            = "KEHAI_DRILL"
	EnvFeed             = "KEHAI_FEED"
	EnvInterface        = "KEHAI_INTERFACE"
	EnvServer           = "KEHAI_SERVER"
	EnvPortOffset       = "KEHAI_PORT_OFFSET"
	envMBOGroups        = "KEHAI_MBO_GROUPS"
	envMBORecovery      = "KEHAI_MBO_RECOVERY"
	envStandardGroups   = "KEHAI_STANDARD_GROUPS"
	envStandardRecovery = "KEHAI_STANDARD_RECOVERY"
	envITCHGroups       = "KEHAI_ITCH_GROUPS"
	envITCHRecovery     = "KEHAI_ITCH_RECOVERY"
	envReferenceGroup   = "KEHAI_REFERENCE_GROUP"
	envHTTP             = "KEHAI_HTTP"
)

const (
	readyWord = "ready"
	checkWord = "check"
	endWord   = "end"
)

func formatRequest(positions []Position) string {
	line := checkWord
	for _, position := range positions {
		line += " " + position.String()
	}
	return line
}

// ParseRequest reads a line that a drill has sent to its handler.
func ParseRequest(line string) ([]Position, error) {
	words := strings.Fields(line)
	if len(words) == 0 || words[0] != checkWord {
		return nil, fmt.Errorf("%.40q is not a request: one begins with %s", line, checkWord)
	}
	positions := make([]Position, len(words)-1)
	for i, word := range words[1:] {
		p := &positions[i]
		if _, err := fmt.Sscanf(word, "%d:%d:%d", &p.Group, &p.Reboots, &p.Sequence); err != nil || p.String() != word {
			return nil, fmt.Errorf("%.40q is not a position, such as 51:0:1234", word)
		}
	}
	return positions, nil
}

// ITCHGroups returns the groups that the environment names, or nil if it names none.
func ITCHGroups() (groups []uint8, err error) {
	for entry := range strings.FieldsSeq(os.Getenv(envITCHGroups)) {
		number, _, _ := strings.Cut(entry, ",")
		group, err := strconv.ParseUint(number, 10, 8)
		if err != nil || !feed.IsITCHGroup(uint8(group)) {
			return nil, fmt.Errorf("%s: %.40q does not begin with an ITCH group, from %d to %d", envITCHGroups, entry, feed.JDayGroup, feed.UGroup)
		}
		groups = append(groups, uint8(group))
	}
	slices.Sort(groups)
	return slices.Compact(groups), nil
}

// Responder is the handler's side of the protocol. Any goroutine may call it.
type Responder struct {
	mu     sync.Mutex
	trades bytes.Buffer // since the last answer
}

// Ready says that the handler has joined the lines of a feed.
func (*Responder) Ready(out io.Writer, f Feed) error {
	_, err := fmt.Fprintln(out, readyWord, f)
	return err
}

// Transaction notes the trades of a transaction of MBO or ITCH.
func (r *Responder) Transaction(tx *book.Transaction) {
	for i := range tx.Events {
		if event := &tx.Events[i]; event.Kind.IsExecution() {
			r.note(fillLine(tx.Issue, event))
		}
	}
}

// Board notes the trade of a Standard message.
func (r *Responder) Board(b *standard.Board, changes standard.Changes) {
	if hasVolume(b, changes) {
		r.note(volumeLine(b))
	}
}

func (r *Responder) note(line string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trades.WriteString(line + "\n")
}

// Answer writes the books or the boards, and the trades that have been noted since the last answer.
func (r *Responder) Answer(output io.Writer, books []*book.Book, boards []standard.Board) (err error) {
	out := bufio.NewWriter(output)
	if len(boards) > 0 {
		err = boardfile.Write(out, records.CSV, boards)
	} else if len(books) > 0 {
		err = bookfile.Write(out, records.CSV, books)
	}
	if err != nil {
		return err
	}
	for _, b := range books {
		fmt.Fprintln(out, statusLine(b.Issue(), b.Status()))
	}
	r.mu.Lock()
	trades := r.trades.String()
	r.trades.Reset()
	r.mu.Unlock()
	fmt.Fprintln(out, trades+endWord)
	return out.Flush()
}

func statusLine(issue spec.IssueCode, s spec.Status) string {
	short := "0"
	if s.ShortRestricted {
		short = "1"
	}
	return strings.Join([]string{
		issue.String(), statusItem, strconv.Itoa(int(s.Phase)), s.Flag.String(), short, strconv.Itoa(int(s.Method)), s.CentrePrice.String(),
	}, ",")
}

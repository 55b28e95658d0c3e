package history

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// bid sets an issue's best bid at a second after 09:00. No shares clear it, which carries no time.
func bid(code string, second int, shares int64) capture.Packet {
	at := spec.Date(20_000).At(9*time.Hour + time.Duration(second)*time.Second)
	board := standard.Board{Issue: spec.MustIssueCode(code), Group: 1}
	if shares > 0 {
		board.Bids.Levels[0] = standard.Level{Price: spec.Yen, Quantity: shares, Time: standard.ClockOf(at)}
	}
	return capture.Packet{Time: at, Message: board.Append(nil, standard.Realtime, 1, standard.Changes{Sent: standard.BidLevel, Flagged: standard.BidLevel})}
}

func TestBoardsAtATime(t *testing.T) {
	rolled, newDay := bid("B", 7, 300), bid("C", 0, 400)
	rolled.Rolled, newDay.NewDay = true, true
	packets := []capture.Packet{bid("A", 2, 100), bid("B", 1, 200), bid("B", 3, 250), bid("A", 5, 0), rolled, newDay}
	for _, recorderAhead := range []time.Duration{0, 20 * time.Hour} {
		for second, want := range map[int]string{0: "", 1: "B200", 2: "A100 B200", 4: "A100 B250", 5: "A0 B250", 6: "A0 B250", 7: "B300", -1: "C400"} {
			var past Boards
			if second >= 0 {
				past.At = new(9*time.Hour + time.Duration(second)*time.Second)
			}
			for _, p := range packets {
				p.Time = p.Time.Add(recorderAhead)
				past.Apply(p)
			}
			boards, report := past.Result()
			var got []string
			for _, b := range boards {
				got = append(got, fmt.Sprint(b.Issue, "", b.Bids.Levels[0].Quantity))
			}
			assert.Equal(t, want, strings.Join(got, " "), "second %d, recorder ahead by %v", second, recorderAhead)
			assert.Equal(t, BoardsReport{Seen: true}, report)
		}
	}
}

package boardfile

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func tradedBoards() []standard.Board {
	at := standard.ClockOf(spec.Date(20_000).At(9*time.Hour + time.Microsecond))
	last := standard.Stamped{Price: 500 * spec.Yen, Time: at}
	return []standard.Board{{
		Issue: spec.MustIssueCode("7203"), Update: 6, Status: standard.Status{State: standard.Trading, ShortRestricted: true, Time: at},
		Asks: standard.Side{Beyond: standard.Total{Value: 900, Time: at}, Levels: [standard.Depth]standard.Level{
			{Price: 5_005_000, Quantity: 300, Time: at, Flag: standard.SpecialQuote},
			{Price: 501 * spec.Yen, Quantity: 400, Time: at, Flag: standard.Ordinary},
		}},
		Bids: standard.Side{Market: standard.Total{Value: 500, Time: at}, Levels: [standard.Depth]standard.Level{
			{Price: 499 * spec.Yen, Quantity: 100, Time: at, Flag: standard.Ordinary},
		}},
		Prices: standard.Prices{High: last, Current: last, LimitUp: true},
		Volume: standard.Total{Value: 200, Time: at.WholeSeconds()},
	}, {Issue: spec.MustIssueCode("130A")}}
}

func TestBoardFile(t *testing.T) {
	var out strings.Builder
	require.NoError(t, Write(&out, records.CSV, tradedBoards()))
	assert.Equal(t, `issue,item,side,level,price,quantity,flag,time
130A,status,,,,,outside-session,
7203,status,,,,,trading short-restricted,09:00:00.000001
7203,quote,sell,1,500.5,300,special,09:00:00.000001
7203,quote,sell,2,501,400,,09:00:00.000001
7203,beyond,sell,,,900,,09:00:00.000001
7203,market,buy,,,500,,09:00:00.000001
7203,quote,buy,1,499,100,,09:00:00.000001
7203,high,,,500,,limit-up,09:00:00.000001
7203,current,,,500,,,09:00:00.000001
7203,volume,,,,200,,09:00:00.000000
`, out.String())
}

func TestLadders(t *testing.T) {
	var out strings.Builder
	require.NoError(t, WriteLadders(&out, tradedBoards()))
	assert.Equal(t, `130A  outside-session  update 0

7203  trading short-restricted  update 6
high 500 limit-up  current 500  volume 200
       sell       price         buy
                 market         500
        900        over
        400         501
        300       500.5              special
                    499         100
`, out.String())
}

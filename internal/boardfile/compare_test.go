package boardfile

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/records"
)

func tradedFile(t testing.TB) string {
	var out strings.Builder
	require.NoError(t, Write(&out, records.CSV, tradedBoards()))
	return out.String()
}

func check(text string) error {
	rows, err := Read("boards.csv", strings.NewReader(text))
	if err != nil {
		return err
	}
	return Compare(rows, tradedBoards())
}

func TestCompareNamesTheFirstDifference(t *testing.T) {
	const at = " 09:00:00.000001"
	for _, c := range []struct{ pattern, change, want string }{
		{`\n`, "\r\n", ""},
		{`(?m),[^,\n]*$`, "", ""},
		{`(130A.*\n)((?s).*)`, "${2}${1}7203,low,,,,,,\n", ""},
		{`501,400`, "501,300", "issue 7203: sell quote 2 is 300 at 501" + at + " on line 5, and 400 at 501" + at + " in the feed"},
		{` short-restricted`, "", "issue 7203: status is trading" + at + " on line 3, and trading short-restricted" + at + " in the feed"},
		{`200,,09:00:00`, "200,,09:00:01", "issue 7203: volume is 200 09:00:01.000000 on line 11, and 200 09:00:00.000000 in the feed"},
		{`7203,current.*\n`, "", "issue 7203: current is not in the file, and 500" + at + " in the feed"},
		{`\z`, "6758,open,,,900,,,\n", "issue 6758: open is 900 on line 12, and not in the feed"},
		{`7203,beyond.*\n`, "$0$0", "issue 7203: sell beyond is on both line 6 and line 7"},
	} {
		if err := check(regexp.MustCompile(c.pattern).ReplaceAllString(tradedFile(t), c.change)); c.want == "" {
			assert.NoError(t, err, c.pattern)
		} else {
			assert.EqualError(t, err, c.want)
		}
	}
}

func TestBadCellIsNamedWithItsLine(t *testing.T) {
	for _, row := range []string{"7203,ask,,,1,,,", "7203,quote,up,1,1,,,", "7203,quote,buy,x,1,,,", "7203,open,,,x,,,", "7203,open,,,1,,,noon"} {
		_, err := Read("boards.csv", strings.NewReader(tradedFile(t)+row))
		assert.ErrorContains(t, err, "boards.csv, line 12", row)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(tradedFile(f))
	f.Fuzz(func(t *testing.T, text string) {
		if check(text) == nil {
			assert.NotEmpty(t, text)
		}
	})
}

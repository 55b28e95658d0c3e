package records

import (
	"encoding/csv"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
)

func TestFormats(t *testing.T) {
	for format, want := range map[Format]string{
		Text: "time             issue  price   n   note\n" +
			"09:08:07.060504  130A   2500.5  -1  a, \"b\"\n" +
			"                 =\\x1b  market\n",
		CSV: "time,issue,price,n,note\n" +
			"09:08:07.060504,130A,2500.5,-1,\"a, \"\"b\"\"\"\n" +
			",'=\\x1b,market,,\n",
		JSONL: `{"time":"09:08:07.060504","issue":"130A","price":"2500.5","n":-1,"note":"a, \"b\""}` + "\n" +
			`{"time":null,"issue":"=\\x1b","price":"market"}` + "\n",
	} {
		var out strings.Builder
		w := NewWriter(&out, format, Column{"time", 15}, Column{"issue", 0}, Column{"price", 6}, Column{"n", 2}, Column{"note", 0})
		w.Time(spec.Date(20_000).At(9*time.Hour + 8*time.Minute + 7_060_504_999))
		w.Issue(spec.MustIssueCode("130A"))
		w.Price(25_005_000)
		w.Int(-1)
		w.Text(`a, "b"`)
		require.NoError(t, w.EndRow())
		w.Time(0)
		w.Issue(spec.IssueCode{'=', 0x1b})
		w.Price(spec.Market)
		require.NoError(t, w.EndRow())
		require.NoError(t, w.Flush())
		assert.Equal(t, want, out.String())
	}
}

var csvCells = map[string]string{
	"㈱髙島屋　本店": "㈱髙島屋　本店", "a-1": "a-1", "=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@A1": "'@A1", "　=1": "'　=1", "＝1": "'＝1",
	"\t=1": `\t=1`, "a\r\nb": `a\r\nb`, "\x1b[2J": `\x1b[2J`, "\u009b\u202e": `\u009b\u202e`, "\xff": `\xff`, "a;=1": `"a;=1"`,
}

func TestTextStaysText(t *testing.T) {
	for text, want := range csvCells {
		assert.Equal(t, want, string(appendCSV(nil, text)))
	}
}

func FuzzText(f *testing.F) {
	for text := range csvCells {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		asCSV, asJSON := appendCSV([]byte("first,"), text), appendJSON(nil, text)
		for _, shown := range []string{Printable(text), string(asCSV), string(asJSON)} {
			require.True(t, utf8.ValidString(shown))
			require.False(t, strings.ContainsFunc(shown, unicode.IsControl))
		}
		cells, err := csv.NewReader(strings.NewReader(string(asCSV))).Read()
		require.NoError(t, err)
		require.Len(t, cells, 2)
		require.Contains(t, []string{Printable(text), "'" + Printable(text)}, cells[1])
		require.NotRegexp(t, `^\s*[=+@-]`, cells[1])
		var back string
		require.NoError(t, json.Unmarshal(asJSON, &back))
		require.Equal(t, string([]rune(text)), back)
	})
}

func TestFailedOutputEndsTheRows(t *testing.T) {
	reader, writer := io.Pipe()
	reader.CloseWithError(os.ErrPermission)
	w := NewWriter(writer, CSV, Column{Name: "note"})
	w.Text(strings.Repeat("x", flushBytes))
	assert.ErrorIs(t, w.EndRow(), os.ErrPermission)
	assert.ErrorIs(t, w.EndRow(), os.ErrPermission)
	assert.ErrorIs(t, w.Flush(), os.ErrPermission)
}

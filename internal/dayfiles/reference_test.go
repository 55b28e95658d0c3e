package dayfiles

import (
	"bytes"
	"encoding/csv"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/parts"
)

func FuzzName(f *testing.F) {
	for _, name := range []string{"", "=A1", "'=A1", "''=A1", " +1", "　＝１", "'　＠", "\t=1", "'\t=1", "'s", `a\n"b",;`, "a\r\nb", "\xff\u200b\ue000\ufffd"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		want := sampleReference(1)
		want.Listings[0].Name = name
		files := ReferenceFiles(want, feed.Plan{})
		got, err := ParseReference(friday, files)
		require.NoError(t, err)
		require.Equal(t, want, got)
		rows, err := csv.NewReader(bytes.NewReader(files[0].Content)).ReadAll()
		require.NoError(t, err)
		require.NotRegexp(t, `^[\s\p{Zs}]*[-=+@＝＋－＠]`, rows[1][1])
	})
}

func FuzzReference(f *testing.F) {
	files := ReferenceFiles(sampleReference(1), feed.Plan{})
	f.Add(files[0].Content, files[1].Content, files[2].Content)
	f.Fuzz(func(t *testing.T, issues, basePrices, groups []byte) {
		first, err := ParseReference(friday, []File{{IssuesName, issues}, {BasePricesName, basePrices}, {GroupsName, groups}})
		if err != nil {
			return
		}
		again, err := ParseReference(friday, ReferenceFiles(first, feed.Plan{}))
		require.NoError(t, err)
		require.Equal(t, first, again)
	})
}

func TestBadReference(t *testing.T) {
	for _, c := range []struct {
		file          int
		old, new, err string
	}{
		{0, "code,name", "name,code", "issues.csv: its columns do not begin with"},
		{0, "2593,", "130A,", "issues.csv:3: code 130A is repeated or out of order"},
		{0, ",0050,4,", ",0050,256,", `issues.csv:4: size_code: "256" is not a whole number in range`},
		{1, "2593,1,,,1\n", "", `base_prices.csv:3: code "25935" is not on the same row of issues.csv`},
		{1, "25935,2500.5,2000.5,3001,3\n", "", "base_prices.csv ends before code 25935"},
		{1, "0.5", "market", `base_prices.csv:2: base_price: "market" is not a price in yen`},
		{2, "130A", "130B", `groups.csv:2: code "130B" is not in issues.csv`},
	} {
		files := ReferenceFiles(sampleReference(1), feed.Plan{})
		files[c.file].Content = []byte(strings.Replace(string(files[c.file].Content), c.old, c.new, 1))
		_, err := ParseReference(friday, files)
		require.ErrorContains(t, err, c.err)
	}
}

func TestWriteReference(t *testing.T) {
	dir := t.TempDir()
	for _, unit := range []int64{1, 2} {
		require.NoError(t, WriteReference(filepath.Join(dir, "new"), sampleReference(unit), feed.TSEPlan(), parts.Layout{}))
		for _, file := range ReferenceFiles(sampleReference(unit), feed.TSEPlan()) {
			content, err := os.ReadFile(filepath.Join(dir, "new", file.Name))
			require.NoError(t, err)
			require.Equal(t, file.Content, content)
		}
	}
}

package calendar

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"

	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/table"
)

func TestBusinessDaysInAYear(t *testing.T) {
	for year, want := range map[int]int{2024: 245, 2025: 243, 2026: 242} {
		count := 0
		for date := Default().Next(dateOf(year, 1, 1)); date <= dateOf(year, 12, 31); date = Default().Next(date) {
			count++
		}
		assert.Equal(t, want, count, year)
	}
}

func TestNext(t *testing.T) {
	c := Default()
	assert.Equal(t, dateOf(2025, 1, 6), c.Next(dateOf(2024, 12, 30)), "the year end")
	assert.Equal(t, dateOf(2025, 5, 7), c.Next(dateOf(2025, 5, 2)), "a substitute holiday")
	assert.Equal(t, dateOf(2026, 9, 24), c.Next(dateOf(2026, 9, 18)), "an in-between day")
	assert.Equal(t, dateOf(2019, 5, 7), c.Next(dateOf(2019, 4, 26)), "the accession")
	assert.Equal(t, dateOf(2021, 8, 10), c.Next(dateOf(2021, 8, 6)), "the Olympic Games")
}

func TestRulesAgreeWithTheCabinetOffice(t *testing.T) {
	listed, err := Load(realdata.Path(t, "calendar/syukujitsu.csv"), table.Limits{})
	require.NoError(t, err)
	require.True(t, listed.years[2000] && listed.years[2027])
	for date := dateOf(2000, 1, 1); date <= dateOf(2027, 12, 31); date++ {
		require.Equal(t, listed.IsBusinessDay(date), Default().IsBusinessDay(date), date)
	}
}

func load(t *testing.T, content string) (*Calendar, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "holidays")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return Load(path, table.Limits{})
}

func TestAListReplacesTheYearsThatItCovers(t *testing.T) {
	book := excelize.NewFile()
	require.NoError(t, book.SetSheetCol("Sheet1", "B1", &[]int{45784, 20090, 45785}))
	packed, err := book.WriteToBuffer()
	require.NoError(t, err)
	for _, content := range []string{
		"国民の祝日・休日月日,国民の祝日・休日名称\r\n1955/1/1,元日\r\n2025/5/7,a\r\n2025/5/8,b\r\n",
		"2025-05-07\n2025-05-08,with a remark\n",
		"Why;Closed on\nmove;7 May 2025\nmove;8 May 2025\n",
		"As of,2025-05-09\nname,date\na,20250507\nb,20250508\n",
		packed.String(),
	} {
		c, err := load(t, content)
		require.NoError(t, err, content)
		assert.Equal(t, dateOf(2025, 5, 5), c.Next(dateOf(2025, 5, 2)))
		assert.Equal(t, dateOf(2025, 5, 9), c.Next(dateOf(2025, 5, 6)))
		assert.Equal(t, dateOf(2026, 5, 7), c.Next(dateOf(2026, 5, 1)))
	}
}

func TestBadLists(t *testing.T) {
	for content, want := range map[string]string{
		"2025-13-01\n2025-05-07\n":     `line 1, column date: "2025-13-01" is not a date`,
		"date\n2025-05-07\ntomorrow\n": `line 3, column date: "tomorrow" is not a date`,
		"01/02/2025\n":                 "is ambiguous",
		"date\n":                       "it has no date",
		"a,b\nc,d\n":                   "no header",
	} {
		_, err := load(t, content)
		assert.ErrorContains(t, err, want)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add("x;2025/5/7\n")
	f.Fuzz(func(t *testing.T, content string) {
		if c, err := load(t, content); err == nil {
			require.Greater(t, c.Next(dateOf(2025, 5, 2)), dateOf(2025, 5, 4))
		}
	})
}

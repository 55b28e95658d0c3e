package drill

import (
	"io/fs"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func TestEveryFileIsListed(t *testing.T) {
	paths, err := fs.Glob(files, "drills/*")
	require.NoError(t, err)
	require.Len(t, Names(ITCH), len(paths))
	for _, name := range Names(ITCH) {
		assert.NotEmpty(t, load(t, name).About, name)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const text = "version 1\nABOUT 訓練\n\n  Lose\tBoth 5%  # why\nplay 9:01"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	for _, saved := range []string{text, wide, "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r")} {
		d := parse(t, saved)
		got := []string{d.Name, d.About}
		for _, s := range d.steps {
			got = append(got, s.String())
		}
		assert.Equal(t, []string{"own", "訓練", "join", "line 4: Lose Both 5%", "line 5: play 9:01", "the last check", "the end of input"}, got)
	}
}

func TestBadFiles(t *testing.T) {
	for text, want := range map[string]string{
		"":                        `f: the drill plays nothing: add a step such as play 09:05`,
		"version 2":               `f:1: this Kehai reads drills of version 1, not "2"`,
		"date 2025-05-03":         `f:1: the market is closed on 2025-05-03: choose a business day`,
		"flow NaN":                `f:1: "NaN" is not a flow: write commands a second, from 0.01 to 500000`,
		"issues 0":                `f:1: "0" is not a count of issues: write a number from 1 to 5000`,
		"join\nflow 1":            `f:2: flow is a setting: put it before the first step`,
		"\nplay 08:00":            `f:2: the clock is at 09:00:00 already: write a later time`,
		"play 23:00":              `f:1: 23:00 is outside a drill's day: write a time from 07:00 to 17:00`,
		"flow 9000\nplay 09:01":   `f:2: that makes more than 500000 commands: lower the flow, or play less`,
		"check\njoin":             `f:2: the handler joins once, before the first check`,
		"check twice":             `f:1: check does not take "twice": write check, check from-lines or check unprompted`,
		"lose both 0.2":           `f:1: "0.2" is not a share: write 0% to 100%`,
		"lose 20%":                `f:1: write lose A, B or both, and a share such as 20%`,
		"down C":                  `f:1: "c" is not a line: write down A, B or both`,
		"ctl halt 7203":           `f:1: ctl halt does not take "7203": name an issue with --issue`,
		"ctl halt --id 1":         `f:1: ctl halt: flag provided but not defined: -id`,
		"ctl change-issues":       `f:1: ctl change-issues needs --issue`,
		"itch: play 09:01":        `f:1: to keep a line to one market, write tse: or pts: and then the setting or step`,
		"pts:":                    `f:1: to keep a line to one market, write tse: or pts: and then the setting or step`,
		"skip":                    `f:1: write skip and the reason`,
		"pts: play 09:01":         `f: the drill plays nothing: add a step such as play 09:05`,
		"ctl explode":             "f:1: \"explode\" is not an action for a drill: `kehai ctl --help` lists them, and all but load-issues will do",
		"# only\n\nfail loudly\n": `f:3: "fail" is not a step: write join, play, check, lose, lose-data, down, reorder, duplicate, hold, mend, tcp, crash, failover or ctl`,
	} {
		_, err := Parse("f", []byte(text), MBO)
		assert.EqualError(t, err, want)
	}
}

func TestLinesForOneMarket(t *testing.T) {
	steps := func(d *Drill) (texts []string) {
		for _, s := range d.steps[1 : len(d.steps)-2] {
			texts = append(texts, s.String())
		}
		return texts
	}
	const text = "flow 1\nTSE: ctl backup\nplay 09:01\npts: play 01:30"
	assert.Equal(t, []string{"line 2: ctl backup", "line 3: play 09:01"}, steps(parseFor(t, text, Standard)))
	assert.Equal(t, []string{"line 3: play 09:01", "line 4: play 01:30"}, steps(parseFor(t, text, ITCH)))

	for text, want := range map[string]string{
		"start 25:30\nplay 01:30": `f:2: the clock is at 01:30:00 already: write a later time`,
		"play 06:11":              `f:1: 06:11 is outside a drill's day: write a time from 07:00 to 06:10 of the next morning`,
		"play 30:11":              `f:1: 30:11 is outside a drill's day: write a time from 07:00 to 06:10 of the next morning`,
	} {
		_, err := Parse("f", []byte(text), ITCH)
		assert.EqualError(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range Names(ITCH) {
		d, err := Load(name, MBO)
		require.NoError(f, err)
		f.Add(d.Text, false)
		f.Add(d.Text, true)
	}
	f.Fuzz(func(t *testing.T, text []byte, onPTS bool) {
		d, err := Parse("f", text, Feed(textIf(onPTS, string(ITCH))))
		if err != nil {
			require.Regexp(t, `^f(:\d+)?: `, err.Error())
			return
		}
		for _, s := range d.steps {
			require.NotNil(t, s.do, s.text)
		}
	})
}

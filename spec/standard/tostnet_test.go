package standard

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
)

func TestToSTNeTTagsHaveTheirLayouts(t *testing.T) {
	for text, ti := range map[string]TI{
		"TI  1        C  0      25001234+09301512    0           3000        750037": {
			Market: SingleIssueMarket, Time: Clock([]byte("093015120000")), SettlementDays: 3, Price: 25001234, Volume: 300, Turnover: 750037,
		},
		"TI  3         114      25000000+11450000    0           1000        250000": {
			Market: ClosingPriceMarket, Time: Clock([]byte("114500000000")), SettlementDays: 2, PriceCode: MorningClose,
			Price: 2500 * spec.Yen, Volume: 100, Turnover: 250000,
		},
		"TI  2A01004" + spaces[:63]: {Market: BasketMarket, Halt: spec.Halted, Time: Clock([]byte("100400000000"))},
	} {
		tag := ti.Tag()
		require.Equal(t, text, string(tag))
		read, err := tag.TI()
		require.NoError(t, err)
		require.Equal(t, ti, read)
	}
	tm := TM{BasketMarket, true, Clock([]byte("130500000000"))}
	tag := tm.Tag()
	require.Equal(t, "TM  2D01305  ", string(tag))
	read, err := tag.TM()
	require.NoError(t, err)
	require.Equal(t, tm, read)
}

func TestEverySettlementHasItsLetters(t *testing.T) {
	for days, letters := range []string{"13", "AB", " 2", "CD", "EF", "GH", "IJ", "KL", "MN", "OP"} {
		for i, vwap := range []bool{false, true} {
			ti := TI{Market: SingleIssueMarket, SettlementDays: uint8(days), VWAP: vwap}
			require.Equal(t, letters[i], ti.Tag()[13])
		}
	}
}

func TestBadToSTNeTTagsNameTheField(t *testing.T) {
	for tag, fault := range map[string]string{
		"TI  1":                        `tag "TI" has 5 bytes and needs 74`,
		"TI  4" + spaces[:69]:          `tag "TI" has the bad field "4"`,
		"TI  1B0" + spaces[:67]:        `tag "TI" has the bad field "B0"`,
		"TI  1        Z" + spaces[:60]: `tag "TI" has the bad field "Z"`,
	} {
		_, err := Tag(tag).TI()
		require.EqualError(t, err, fault)
	}
	_, err := Tag("TM  1A01305  ").TM()
	require.EqualError(t, err, `tag "TM" has the bad field "A0"`)
}

func FuzzToSTNeTTags(f *testing.F) {
	f.Add("  1        C  0      25001234+09301512    0           3000        750037")
	f.Add("  2D01305  ")
	f.Fuzz(func(t *testing.T, rest string) {
		if ti, err := Tag("TI" + rest).TI(); err == nil {
			again, err := ti.Tag().TI()
			require.NoError(t, err)
			require.Equal(t, ti, again)
		}
		if tm, err := Tag("TM" + rest).TM(); err == nil {
			again, err := tm.Tag().TM()
			require.NoError(t, err)
			require.Equal(t, tm, again)
		}
	})
}

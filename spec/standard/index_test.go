package standard

import (
	"testing"

	"github.com/stretchr/testify/require"
)

const indexTag = "4I  002A" +
	"2      26848100+090000 " + "2      27044600+1015301" + "2             0+1200003" + "                       " +
	"      31-" + "2         83400-"

func TestIndexTag(t *testing.T) {
	clock := func(text string) Clock { return Clock([]byte(text + "000000")) }
	x := Index{
		Code: [4]byte([]byte("002A")), Open: IndexPoint{26_848_100, clock("090000"), 0}, High: IndexPoint{27_044_600, clock("101530"), Final},
		Low: IndexPoint{0, clock("120000"), FinalCorrected}, Change: -83_400, BasisPoints: -31,
	}
	tag := x.AppendTag(nil)
	header := Header{Group: 91, Sequence: 7, Type: IndexValues, Exchange: Tokyo, Session: Morning}
	require.Equal(t, "\x11   29309100000007300101                \x12"+indexTag+"\x13"+indexTag+"\x11", string(header.AppendMessage(nil, tag, tag)))
	read, err := tag.Index()
	require.NoError(t, err)
	require.Equal(t, x, read)

	_, err = tag[:124].Index()
	require.EqualError(t, err, `tag "4I" has 124 bytes and needs 125`)
	tag[108] = '*'
	_, err = tag.Index()
	require.EqualError(t, err, `tag "4I" has the bad field "      31*"`)

	read, err = (&Index{Code: x.Code, Change: 1 << 60, BasisPoints: -1 << 60}).AppendTag(nil).Index()
	require.NoError(t, err)
	require.Equal(t, Index{Code: x.Code, Change: MaxIndexValue, BasisPoints: -99_999_999}, read)
}

func FuzzIndexTag(f *testing.F) {
	f.Add([]byte(indexTag))
	f.Fuzz(func(t *testing.T, data []byte) {
		if x, err := Tag(data).Index(); err == nil {
			again, err := x.AppendTag(nil).Index()
			require.NoError(t, err)
			require.Equal(t, x.BasisPoints, again.BasisPoints)
		}
	})
}

package parts

import (
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestGroupsAreTheSameOnBothFeeds(t *testing.T) {
	groups, err := ParseGroups("18, 1-3,52,55")
	require.NoError(t, err)
	assert.Equal(t, "51-53,55,68", groups.String())
	assert.Equal(t, []uint8{1, 5, 53, 68}, groups.Among([]uint8{0, 1, 4, 5, 19, 50, 53, 54, 68, 69, 90}))
}

func FuzzParseGroups(f *testing.F) {
	f.Add("51,53-60")
	f.Add("18-51")
	f.Fuzz(func(t *testing.T, list string) {
		if groups, err := ParseGroups(list); err == nil {
			again, err := ParseGroups(groups.String())
			require.NoError(t, err)
			assert.Equal(t, groups, again)
		}
	})
}

const twoParts = `{"version":1,"feed_port_offset":5,"parts":[{"groups":"51-59","hosts":["a","::1"],"port_offset":5},` +
	`{"groups":"60-68","hosts":["a"],"port_offset":15}]}` + "\n"

func TestLayout(t *testing.T) {
	layout, err := ParseLayout([]byte(twoParts))
	require.NoError(t, err)
	assert.Equal(t, []string{"a:57605", "[::1]:57605"}, layout.Parts[layout.Of(9)].Addresses(57600))
	served := httptest.NewRecorder()
	layout.ServeHTTP(served, nil)
	assert.Equal(t, twoParts, served.Body.String())

	layout.Parts[1].PortOffset = 6
	require.EqualError(t, layout.Check(), "the parts of groups 51-59 and 60-68 would both listen on a:57506: give one a port_offset, such as 10")
	layout.Parts = layout.Parts[:1]
	require.EqualError(t, layout.Check(), "groups 60-68 are in no part")
}

func FuzzParseLayout(f *testing.F) {
	f.Add([]byte(twoParts))
	f.Fuzz(func(t *testing.T, content []byte) {
		if layout, err := ParseLayout(content); err == nil {
			for group := uint8(51); group <= 68; group++ {
				assert.NotEmpty(t, layout.Parts[layout.Of(group)].Hosts)
			}
		}
	})
}

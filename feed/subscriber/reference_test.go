package subscriber_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
)

func (v *vendor) fetches() int {
	return len(slices.DeleteFunc(slices.Clone(v.asked), func(asked string) bool { return asked != "90 snapshot" }))
}

func TestReferenceComesWithNoMulticastAtAll(t *testing.T) {
	v := newVendor(t, onlyReference)
	v.run(time.Minute)
	want := []*spec.Reference{v.today}
	v.changeBasePrice()
	v.run(time.Minute)
	v.evening(regrouped...)
	v.run(time.Minute)
	want = append(want, v.today, v.tomorrow)
	v.begin(firstDay+1, regrouped...)
	v.run(time.Minute)
	assert.Equal(t, want, v.references)
	assert.Equal(t, []spec.Date{0, 1}, v.days)
	assert.Equal(t, 5, v.fetches())
	assert.Len(t, v.asked, 5+121, "a status every two seconds")
}

func TestMulticastThatSaysNothingNewIsNotFetched(t *testing.T) {
	v := newVendor(t, onlyReference)
	v.today.Listings[0].Name = "二十バイトには収まらない長い名前"
	v.run(time.Second)
	v.morning()
	v.hearAll()
	v.run(time.Minute)
	assert.Equal(t, []*spec.Reference{v.today}, v.references)
	assert.Equal(t, 1, v.fetches())
}

func TestSpecialChangesAreFetchedSoonAndTogether(t *testing.T) {
	v := newVendor(t, onlyReference)
	v.run(time.Second)
	for range 50 {
		v.changeBasePrice()
		v.hearAll()
		v.run(time.Millisecond)
	}
	v.run(100 * time.Millisecond)
	v.requireInSync()
	assert.Equal(t, 2, v.fetches())
}

func TestReferenceComesWithNoServerAtAll(t *testing.T) {
	v := newVendor(t, onlyReference)
	v.down = true
	v.morning()
	morning := v.flush()
	for i, d := range morning {
		v.hear(feed.Line(i%2), d)
	}
	v.run(time.Second)
	want := []*spec.Reference{v.today}
	v.changeBasePrice()
	v.hearAll()
	v.hear(lineB, morning[6]) // a late copy of the old base price
	v.run(time.Second)
	v.evening(regrouped...)
	v.hearAll()
	v.run(time.Hour)
	for i := range v.tomorrow.Listings {
		v.tomorrow.Listings[i].MBOGroup, v.tomorrow.Listings[i].StandardGroup = 0, 0
	}
	want = append(want, v.today, v.tomorrow)
	v.begin(firstDay+1, "130A", "2593")
	v.morning()
	v.hearAll()
	v.run(time.Second)
	assert.Equal(t, append(want, v.today), v.references)
	assert.Less(t, len(v.asked), 380)

	v.machine.CatchUp()
	v.run(5 * time.Second)
	over, err := v.machine.CaughtUp()
	require.NoError(t, err)
	assert.True(t, over)
}

func TestReferenceWithAHoleIsNeverDelivered(t *testing.T) {
	const messages = 3 + 3 + 6 + 6 // II, BP, MG for two feeds, and the brackets
	for lost := range messages {
		v := newVendor(t, onlyReference)
		v.down = true
		v.morning()
		v.both(slices.Delete(v.flush(), lost, lost+1)...)
		v.run(time.Second)
		if bracket := slices.Contains([]int{0, 4, 5, 9, 10, 17}, lost); !bracket {
			assert.Empty(t, v.references, lost)
			assert.Equal(t, subscriber.Joining, v.stats()[0].State)
		}
		v.down = false
		v.run(10 * time.Second)
		assert.Equal(t, []*spec.Reference{v.today}, v.references, lost)
	}
}

func TestSpecialChangeFollowsFetchedDataWhenTheServerHasGone(t *testing.T) {
	v := newVendor(t, onlyReference)
	v.run(time.Second)
	v.down = true
	v.changeBasePrice()
	v.hearAll()
	v.run(time.Second)
	v.requireInSync()
}

func TestMBOAloneAsksNothingOfTheOtherService(t *testing.T) {
	v := openVendor(t, []uint8{group})
	v.run(time.Minute)
	assert.Empty(t, v.asked)
	assert.Equal(t, []spec.Date{0}, v.days)
}

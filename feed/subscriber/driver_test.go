package subscriber_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/subscriber"
)

// driver is what every rig has: a Machine, a clock that is worked by hand, and the Machine's requests.
type driver struct {
	t          testing.TB
	machine    *subscriber.Machine
	now, again time.Duration

	pending []subscriber.Request
	asked   []string
	label   func(subscriber.Request) string // for asked
}

func (d *driver) tick() {
	requests, again := d.machine.Tick(d.now)
	require.Greater(d.t, again, d.now)
	d.pending, d.again = append(d.pending, requests...), again
	for _, request := range requests {
		d.asked = append(d.asked, d.label(request))
	}
}

// answer is a reply on its way.
type answer struct {
	request subscriber.Request
	packets [][]byte
	result  subscriber.Result
}

func (d *driver) give(a answer) {
	for _, packet := range a.packets {
		d.machine.Reply(d.now, a.request, packet)
	}
	d.machine.Done(d.now, a.request, a.result)
	d.tick()
}

package server

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/gateway"
)

func TestIssueThatIsSilentAfterARebootIsEmptyForEveryone(t *testing.T) {
	for _, withhold := range []bool{false, true} {
		r := newRig(t, 10*time.Hour, 0)
		code, present := r.options.Day.Issues[0].Code, r.subscribe(subscriber.Config{}, subscriber.Handler{})
		client := r.logIn(gateway.Login{})
		r.buy(client, 1)
		require.Equal(t, []string{"2: order 1 accepted"}, r.story(client, 1))
		r.requireAgrees(present)
		before, _ := present.Book(code)
		require.Equal(t, 1, before.Len())

		r.do(exchange.Operation{Action: "reboot", WithholdClearing: withhold})
		for _, vendor := range []*subscriber.Subscriber{present, r.subscribe(subscriber.Config{}, subscriber.Handler{})} {
			require.NoError(t, vendor.CatchUp(r.ctx))
			if b, _ := vendor.Book(code); b != nil {
				require.Zero(t, b.Len())
			}
			board, trusted := vendor.Board(code)
			require.True(t, trusted)
			require.Equal(t, standard.Side{}, board.Bids)
		}
	}
}

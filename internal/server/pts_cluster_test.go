package server

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
)

func TestReplicasAgreeOnThePrimarysPricesAndRollAfterTheNight(t *testing.T) {
	closes := filepath.Join(t.TempDir(), "closes.csv")
	require.NoError(t, os.WriteFile(closes, []byte("code,close\n7203,2900\n"), 0o600))
	c := startCluster(t, 0.02, func(_ int, options *Options) {
		options.Settings.Market, options.Settings.Primary = config.PTSJ, closes
		options.Day = exchange.NewPTSDay(friday, rules.PTSJ(), issuefile.Builtin(1))
	})
	leader := c.leader()
	leader.playUntil(friday.At(26 * time.Hour))
	c.requireSameBooks(leader, c.Replicas...)
	require.Equal(t, friday, leader.Status(c.ctx).Date)

	require.NoError(t, os.Remove(closes))
	next := leader.Status(c.ctx).NextDate
	leader.playUntil(next.At(10 * time.Hour))
	c.requireSameBooks(leader, c.Replicas...)
	for _, l := range c.Replicas {
		got, err := os.ReadFile(filepath.Join(l.Dir, "files", next.String(), "base_prices.csv"))
		require.NoError(t, err)
		require.Equal(t, "code,base_price,lower_limit,upper_limit,tick_table\n7203,2900,2400,3400,3\n", string(got))
		require.Equal(t, next, l.Status(c.ctx).Date)
	}
}

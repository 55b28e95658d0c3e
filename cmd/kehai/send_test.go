package main

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
)

func TestSend(t *testing.T) {
	exchange := gatewaytest.New(t)
	offset := takeOffset()
	gatewaytest.ServeAt(t, exchange, orderentry.Config{}, int(feed.OrderPort)+offset)
	run := func(rows string, args ...string) (status int, stdout, stderr string) {
		path := filepath.Join(t.TempDir(), "orders.csv")
		require.NoError(t, os.WriteFile(path, []byte("time,action,id,participant,issue,side,price,quantity\n"+rows), 0o600))
		var out, log strings.Builder
		status = execute(t.Context(), append([]string{"send", "--orders", path, "--port-offset", strconv.Itoa(offset)}, args...), nil, &out, &log)
		return status, out.String(), log.String()
	}
	const rows = "09:00:01,new,x1,Ann,130A,buy,1000,300\n" +
		"09:00:02,amend,x1,Ann,,,,200\n" +
		"09:00:03,halt,,,130A,,,\n" +
		"09:00:04,cancel,7,Bob,,,,\n" +
		"09:00:05,new,7,Bob,130A,sell,market,200\n"
	for range 2 {
		status, stdout, stderr := run(rows, "--format", "csv")
		require.Equal(t, exitGood, status, stderr)
		assert.Equal(t, "time,participant,id,issue,event,price,quantity,reason\n"+
			"10:00:00.000000,Ann,x1,130A,accepted,1000,300,\n"+
			"10:00:00.000000,Ann,x1,130A,amended,1000,200,\n"+
			"10:00:00.000000,Bob,7,,rejected,,,unknown-order\n"+
			"10:00:00.000000,Bob,7,130A,accepted,market,200,\n"+
			"10:00:00.000000,Ann,x1,130A,executed,1000,200,\n"+
			"10:00:00.000000,Bob,7,130A,executed,1000,200,\n", stdout)
		assert.Contains(t, stderr, "skipped the operator's rows")
	}

	const resting = "09:00:01,new,1,A,7203,buy,990,100\n"
	refused := func(wantStatus int, want, rows string, args ...string) {
		status, stdout, stderr := run(rows, args...)
		assert.Equal(t, wantStatus, status, stderr)
		assert.Empty(t, stdout)
		assert.Contains(t, stderr, want)
	}
	refused(exitBadInput, "orders.csv", resting+"09:00:02,new,2,A,7203,buy,cheap,100\n")
	refused(exitBadInput, "--rate must", resting, "--rate", "NaN")
	refused(exitBadInput, `no account "eve"`, resting, "--user", "eve")
	settings := filepath.Join(t.TempDir(), "kehai.toml")
	require.NoError(t, os.WriteFile(settings, []byte("[limits]\nrow_bytes = 1024\n"), 0o600))
	refused(exitBadInput, "1024 bytes", resting+"#"+strings.Repeat("x", 2000)+"\n", "--config", settings)
	t.Setenv(passwordVariable, "kehai2")
	refused(exitFailed, "refused the user name or the password", resting)
	assert.Zero(t, exchange.Resting())

	status, _, stderr := run(resting, "--user", "DEMO2")
	assert.Equal(t, exitGood, status, stderr)
	assert.Equal(t, 1, exchange.Resting())

	orders := func(wantStatus int, args ...string) string {
		var out, log strings.Builder
		args = append([]string{"orders", "--user", "demo2", "--format", "csv", "--port-offset", strconv.Itoa(offset)}, args...)
		assert.Equal(t, wantStatus, execute(t.Context(), args, nil, &out, &log), log.String())
		return out.String()
	}
	assert.Equal(t, "user,id,issue,side,price,condition,open,executed,order_number,time,event,reason\n"+
		"demo2,1,7203,buy,990,,100,0,10000000003,10:00:00.000000,accepted,\n", orders(exitGood))
	assert.Equal(t, "session,first,next,current\nday1,1,5,true\n", orders(exitGood, "--sessions"))
	assert.Empty(t, orders(exitFailed, "--id", "2"))
}

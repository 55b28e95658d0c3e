package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/realdata"
)

// columnsOf reads a plain CSV file as rows by their first cell, and cells by their heading.
func columnsOf(t *testing.T, path string) map[string]map[string]string {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	lines, err := csv.NewReader(bytes.NewReader(bytes.TrimPrefix(content, []byte("\ufeff")))).ReadAll()
	require.NoError(t, err)
	rows := map[string]map[string]string{}
	for _, line := range lines[1:] {
		rows[line[0]] = map[string]string{}
		for i, heading := range lines[0] {
			rows[line[0]][heading] = line[i]
		}
	}
	return rows
}

// Every issue opens at its real close of 2025-05-02, from its real close of the day before.
// On the next business day the Growth market leaves the index. The wanted figures share no code with Kehai.
func TestIndexOfTheRealMarket(t *testing.T) {
	pricesPath, sharesPath := realdata.Path(t, "prices/kabuplus_prices_20250502_utf8bom.csv"), realdata.Path(t, "prices/kabuplus_shares_20250502_utf8bom.csv")
	prices, shares, dir := columnsOf(t, pricesPath), columnsOf(t, sharesPath), t.TempDir()
	var issues, constituents, orders strings.Builder
	issues.WriteString("code,base_price,listed_shares,tick_table,unit\n")
	constituents.WriteString("index,issue,free_float,previous_value,until\n")
	orders.WriteString("time,action,id,participant,issue,side,price,quantity\n")
	before, after, staying, count := new(big.Rat), new(big.Rat), new(big.Rat), 0
	for code, row := range prices {
		previous, hasPrevious := new(big.Rat).SetString(row["前日終値"])
		listed, hasShares := new(big.Rat).SetString(shares[code]["発行済株式数"])
		if !hasPrevious || !hasShares || listed.Sign() == 0 {
			continue
		}
		count++
		weight := big.NewRat(listed.Num().Int64()%100_000+1, 100_000) // real ones are not public
		fmt.Fprintf(&issues, "%s,%s,%s,3,1\n", code, row["前日終値"], listed.Num())
		var until string
		if row["市場"] == "東証GR" {
			until = "2025-05-02"
		}
		fmt.Fprintf(&constituents, "0000,%s,%s,2679.44,%s\n", code, weight.FloatString(5), until)
		closed, traded := new(big.Rat).SetString(row["株価"])
		if traded {
			fmt.Fprintf(&orders, "08:00,new,b%[1]s,A,%[1]s,buy,%[2]s,1\n08:00,new,s%[1]s,B,%[1]s,sell,%[2]s,1\n", code, row["株価"])
		} else {
			closed = previous
		}
		listed.Mul(listed, weight)
		before.Add(before, new(big.Rat).Mul(listed, previous))
		if after.Add(after, listed.Mul(listed, closed)); until == "" {
			staying.Add(staying, listed)
		}
	}
	require.Greater(t, count, 3500)
	require.Negative(t, staying.Cmp(after))
	for name, text := range map[string]*strings.Builder{"issues": &issues, "constituents": &constituents, "orders": &orders} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text.String()), 0o600))
	}
	t.Chdir(dir)
	const simulate = "simulate --feeds mbo --issues issues --constituents constituents --out out "
	summary, _ := runLogged(t, strings.Fields(simulate+"--date 2025-05-02 --until 15:30 --orders orders")...)
	require.Contains(t, summary, "(0 rejected)")

	base := new(big.Rat).Quo(before, big.NewRat(267_944, 100*100))
	value := new(big.Rat).Quo(after, base)
	want := value.Mul(value, big.NewRat(100, 1)).FloatString(2)
	yen := func(r *big.Rat) string { return strings.TrimSuffix(strings.TrimRight(r.FloatString(9), "0"), ".") }
	filed := columnsOf(t, filepath.Join(dir, "out", "files", "2025-05-02", "indices.csv"))["0000"]
	require.Equal(t, []string{want, yen(after), yen(base), fmt.Sprint(count)},
		[]string{filed["close"], filed["market_value"], filed["base_market_value"], filed["constituents"]})
	sent, _ := runLogged(t, "decode", filepath.Join(dir, "out", "feed.pcap"), "--tag", "4I", "--from", "15:30")
	require.Contains(t, sent, "current "+want+" at 15:30:00 final")
	t.Logf("%d issues close at %s", count, want)

	runLogged(t, strings.Fields(simulate+"--date 2025-05-07 --until 09:00 --force")...)
	runLogged(t, "eod", "out")
	base.SetString(base.FloatString(9)) // as it was filed
	filed = columnsOf(t, filepath.Join("out", "files", "2025-05-07", "indices.csv"))["0000"]
	require.Equal(t, []string{want, yen(new(big.Rat).Sub(staying, after)), yen(base.Mul(base, staying).Quo(base, after))},
		[]string{filed["previous_value"], filed["adjustment"], filed["base_market_value"]})
}

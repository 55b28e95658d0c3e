package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

const crashDate spec.Date = 20032 // 2024-11-05

// BenchmarkRestart times a real serve from its launch to `ready`, after a crash
// at the worst moment: at full load, just before a checkpoint would have been complete.
func BenchmarkRestart(b *testing.B) {
	// The flow fills the books ever more slowly, so the short day aims higher to have a million resting.
	for _, c := range []struct{ orders, restingAim int }{{2_500_000, 4_000_000}, {10_000_000, 1_440_000}} {
		b.Run(fmt.Sprintf("orders=%d", c.orders), func(b *testing.B) {
			day := crashLongDay(b, c.orders, c.restingAim)
			var cpu time.Duration
			for b.Loop() {
				b.StopTimer()
				day.putBack(b)
				clock := day.now.String()
				server := newProcess(b, "serve", "--data", day.dir, "--port-offset", strconv.Itoa(takeOffset()),
					"--date", crashDate.String(), "--clock", clock, "--until", clock)
				b.StartTimer()
				require.NoError(b, server.Start())
				server.await(b, "ready\n")
				b.StopTimer()
				server.kill(b)
				require.Contains(b, server.String(), "did not stop cleanly")
				require.NotContains(b, server.String(), "cannot use")
				cpu += server.ProcessState.UserTime() + server.ProcessState.SystemTime()
				b.StartTimer()
			}
			b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s/op")
			b.ReportMetric(float64(day.resting), "resting")
			b.ReportMetric(float64(day.sizes["journal"]+day.sizes["archive"])/1e6, "stored-MB")
		})
	}
}

// crashedDay is a data folder, and how to put it back as the crash left it.
type crashedDay struct {
	dir, dayDir string
	sizes       map[string]int64  // of the files that only grow
	contents    map[string][]byte // of the others
	now         spec.Time
	resting     int
}

func crashLongDay(b *testing.B, orders, restingAim int) *crashedDay {
	d := &crashedDay{dir: b.TempDir()}
	d.dayDir = filepath.Join(d.dir, "journal", crashDate.String())
	day := exchange.NewDay(crashDate, issuefile.Builtin(4400))
	engine, err := exchange.Open(exchange.Options{Store: recovery.Options{Dir: d.dir, Durability: recovery.Write}, Day: day})
	require.NoError(b, err)
	for i := range flow.Participants {
		_, err := engine.Account(exchange.Flow, flow.ParticipantName(i), flow.ParticipantName(i))
		require.NoError(b, err)
	}
	generator, err := flow.New(flow.Config{
		Market: day.Market, Issues: day.Issues, Date: crashDate, PerSecond: 10_000, Start: crashDate.At(9 * time.Hour), RestingOrders: restingAim,
	})
	require.NoError(b, err)

	in := exchange.Input{Commands: make([]order.Command, 8192)} // as many as serve takes at once
	step := func() {
		for i := range in.Commands {
			if err := generator.Next(&in.Commands[i]); err != nil {
				b.Fatal(err)
			}
			if in.Commands[i].Action == order.New {
				orders--
			}
		}
		_, err := engine.Step(&in)
		require.NoError(b, err)
		_, err = engine.Tidy()
		require.NoError(b, err)
	}
	for orders > 0 {
		step()
	}
	require.NoError(b, engine.File())
	for before := d.newestCheckpoint(b); d.newestCheckpoint(b) == before; {
		step()
	}
	d.note(b)
	d.now, d.resting = engine.Now(), engine.Resting()
	require.NoError(b, engine.Close())
	return d
}

func (d *crashedDay) checkpoints(b *testing.B) []string {
	paths, err := filepath.Glob(filepath.Join(d.dayDir, "checkpoint-*"))
	require.NoError(b, err)
	return paths
}

func (d *crashedDay) newestCheckpoint(b *testing.B) string { return slices.Max(d.checkpoints(b)) }

// note remembers the folder without its newest checkpoint.
func (d *crashedDay) note(b *testing.B) {
	d.sizes, d.contents = map[string]int64{}, map[string][]byte{}
	for _, name := range []string{"journal", "archive"} {
		info, err := os.Stat(filepath.Join(d.dayDir, name))
		require.NoError(b, err)
		d.sizes[name] = info.Size()
	}
	paths := d.checkpoints(b)
	for _, name := range []string{"reservation", filepath.Base(paths[len(paths)-2])} {
		content, err := os.ReadFile(filepath.Join(d.dayDir, name))
		require.NoError(b, err)
		d.contents[name] = content
	}
}

func (d *crashedDay) putBack(b *testing.B) {
	for _, path := range d.checkpoints(b) {
		require.NoError(b, os.Remove(path))
	}
	for name, size := range d.sizes {
		require.NoError(b, os.Truncate(filepath.Join(d.dayDir, name), size))
	}
	for name, content := range d.contents {
		require.NoError(b, disk.Replace(disk.OS(), filepath.Join(d.dayDir, name), content))
	}
}

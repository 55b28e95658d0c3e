package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/internal/drill"
	"github.com/kehai/kehai/internal/records"
)

type drillFlags struct {
	options drill.Options
	speed   *float64
	force   *bool
	feed    string
	junit   string
	jobs    int
	ttl     int
	remote  bool
}

func newDrillRunCommand() *cobra.Command {
	var f drillFlags
	cmd := &cobra.Command{
		Use:   "run NAME|FILE|all [flags] -- COMMAND...",
		Short: "Run drills against a handler, and exit with 0 only if it passes them all",
		Example: "  kehai drill run loss -- python3 examples/python/handler.py\n" +
			"  kehai drill run all --junit drills.xml -- kehai listen --feed standard --books - --until-eof\n" +
			"  kehai drill run all --feed itch -- kehai listen --feed itch --books - --until-eof\n" +
			"  kehai drill run all --remote --interface eth0 --bind 192.0.2.1",
		ValidArgs: append(drill.Names(drill.ITCH), "all"),
		RunE:      f.run,
	}
	flags, o := cmd.Flags(), &f.options
	flags.Uint64Var(&o.Seed, "seed", 1, "`N` chooses the orders, and the packets that faults strike")
	f.speed = addParsedFlag(cmd, "speed", "X|max", "run the clock this many times as fast (default: each play step takes a quarter of a second)", parseSpeed)
	flags.StringVar(&f.feed, "feed", "", "the `FEED` that the handler is to take: mbo, standard, or itch to run the PTS (default: the one of TSE's that it names)")
	flags.BoolVar(&o.Strict, "strict", false, "turn off everything that TSE does not document")
	flags.DurationVar(&o.Timeout, "timeout", drill.DefaultTimeout, "how long the handler may take to be ready, and over each answer")
	flags.IntVar(&f.jobs, "jobs", 0, "run `N` drills at once (default: one for each core, up to 4)")
	flags.StringVar(&f.junit, "junit", "", "write the report to this `FILE` too, as JUnit XML")
	f.force = addForceFlag(cmd)
	flags.BoolVar(&f.remote, "remote", false, "start no command, and print the URL at which a handler on another host hands in its answers")
	flags.StringVar(&o.Network.Interface, "interface", "", "the network interface of both lines, by `NAME` (default loopback)")
	flags.IntVar(&f.ttl, "ttl", 0, "multicast time to live, in `HOPS` (default 0 on loopback, otherwise 1)")
	flags.StringVar(&o.Network.Bind, "bind", "127.0.0.1", "the IP `ADDRESS` at which the handler reaches the exchange")
	return cmd
}

// splitAtDash parts a command's own arguments from the handler's command line.
func splitAtDash(cmd *cobra.Command, args []string) (own, handler []string) {
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		return args[:dash], args[dash:]
	}
	return args, nil
}

func handlerLauncher(command []string) (drill.Launcher, error) {
	if len(command) == 0 {
		return nil, badInputf("no handler is named: end with -- and its command, such as -- kehai listen --books - --until-eof")
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return nil, badInputf("cannot start the handler: %w: give the path of a program, with its arguments as words of their own", err)
	}
	return drill.Command(command[0], command[1:]...), nil
}

func (f *drillFlags) check(cmd *cobra.Command, names, command []string) (err error) {
	o := &f.options
	o.Speed, o.Feed = *f.speed, drill.Feed(f.feed)
	if o.Log = *logger(cmd); !cmd.Flags().Changed("log-level") {
		o.Log = o.Log.Level(zerolog.ErrorLevel)
	}
	if cmd.Flags().Changed("ttl") {
		o.Network.TTL = &f.ttl
	}
	switch bind, bindErr := netip.ParseAddr(o.Network.Bind); {
	case len(names) == 0:
		return badInputf("no drill is named: write a name from `kehai drill list`, a file, or all")
	case o.Timeout <= 0:
		return badInputf("--timeout: %v is no time: write a duration such as 30s", o.Timeout)
	case f.jobs < 0 || f.jobs > 1 && f.remote:
		return badInputf("--jobs: %d will not do: write 1 or more, and with --remote only 1", f.jobs)
	case f.ttl < 0 || f.ttl > 255:
		return badInputf("--ttl: %d is not from 0 to 255", f.ttl)
	case f.junit == "-":
		return badInputf("--junit: the report has standard output: name a file")
	case bindErr != nil || !bind.Is4() || bind.IsUnspecified():
		return badInputf("--bind: %q will not do: write the IPv4 address of this host that the handler is to be told", o.Network.Bind)
	case f.remote && len(command) > 0:
		return badInputf("--remote starts no command: give it to `kehai drill attach` on the other host")
	case f.remote:
		f.jobs = 1
		return nil
	}
	f.jobs = cmp.Or(f.jobs, min(runtime.GOMAXPROCS(0), 4))
	o.Launch, err = handlerLauncher(command)
	return err
}

func (f *drillFlags) run(cmd *cobra.Command, args []string) error {
	names, command := splitAtDash(cmd, args)
	if err := f.check(cmd, names, command); err != nil {
		return err
	}
	drills, err := loadDrills(names, f.options.Feed)
	if err != nil {
		return err
	}
	played := len(slices.DeleteFunc(slices.Clone(drills), func(d *drill.Drill) bool { return d.Skip != "" }))
	if played == 0 { // or else any handler would pass
		return badInputf("%s is skipped, which leaves nothing to run: %s", drills[0].Name, records.Printable(drills[0].Skip))
	}
	var junit *output
	if cmd.Flags().Changed("junit") {
		if junit, err = createOutput(cmd, f.junit, *f.force); err != nil {
			return err
		}
		defer junit.discard()
	}
	verdict := "FAIL: the drills stopped before the end"
	if f.remote {
		remote, err := drill.Listen(f.options.Network.Bind)
		if err != nil {
			return badInputf("--bind: %w", err)
		}
		defer func() { remote.Close(cmd.Context(), verdict) }()
		f.options.Launch = remote.Launch
		fmt.Fprintf(cmd.OutOrStdout(), "On the handler's host, run: kehai drill attach %s -- COMMAND...\n", remote.URL)
	}
	defer drill.AdoptOrphans()()

	results, err := f.runAll(cmd, drills)
	if _, inFile := errors.AsType[drill.FileError](err); inFile {
		return badInput(err)
	} else if err != nil {
		return err
	}
	if junit != nil {
		if err := drill.WriteJUnit(junit, results); err != nil {
			return err
		}
		if err := junit.commit(); err != nil {
			return err
		}
	}
	var failed []string
	for _, result := range results {
		if result.Failure != "" {
			failed = append(failed, result.Name)
		}
	}
	if failed != nil {
		err = fmt.Errorf("the handler failed %d of %d: %s", len(failed), played, strings.Join(failed, ", "))
		verdict = "FAIL: " + err.Error()
		return err
	}
	verdict = fmt.Sprintf("PASS: the handler passed %d of %d", played, played)
	if played < len(drills) {
		verdict += fmt.Sprintf(", with %d skipped", len(drills)-played)
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), verdict)
	return err
}

// runAll runs several drills at once, and reports them in order as they end.
func (f *drillFlags) runAll(cmd *cobra.Command, drills []*drill.Drill) ([]*drill.Result, error) {
	results, done, queue := make([]*drill.Result, len(drills)), make([]chan struct{}, len(drills)), make(chan int, len(drills))
	for i := range drills {
		done[i] = make(chan struct{})
		queue <- i
	}
	close(queue)
	workers, ctx := errgroup.WithContext(cmd.Context())
	for range min(f.jobs, len(drills)) {
		workers.Go(func() (err error) {
			for i := range queue {
				if results[i], err = drill.Run(ctx, drills[i], f.options); err != nil {
					return err
				}
				close(done[i])
			}
			return nil
		})
	}
	workers.Go(func() error {
		for i := range drills {
			select {
			case <-done[i]:
				_ = results[i].WriteText(cmd.OutOrStdout()) // the exit status must be the verdict, even if nobody reads on
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
		return nil
	})
	err := workers.Wait()
	return results, cmp.Or(cmd.Context().Err(), err)
}

func newDrillAttachCommand() *cobra.Command {
	var a drill.Attachment
	cmd := &cobra.Command{
		Use:   "attach URL [flags] -- COMMAND...",
		Short: "Run a handler on this host, for drills that `drill run --remote` plays on another",
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			own, command := splitAtDash(cmd, args)
			if len(own) != 1 || !strings.HasPrefix(own[0], "http://") {
				return badInputf("give the URL that `kehai drill run --remote` printed, then -- and the handler's command")
			}
			if a.Launch, err = handlerLauncher(command); err != nil {
				return err
			}
			a.URL, a.Timeout = own[0], max(a.Timeout, time.Millisecond)
			a.Began = func(name string) { logger(cmd).Info().Str("drill", name).Msg("starting the handler") }
			defer drill.AdoptOrphans()()
			verdict, err := a.Run(cmd.Context())
			if err != nil {
				return err
			}
			if !strings.HasPrefix(verdict, "PASS") {
				return fmt.Errorf("%s\nThe other host has the report", strings.TrimPrefix(verdict, "FAIL: "))
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), records.Printable(verdict))
			return err
		},
	}
	cmd.Flags().StringVar(&a.Interface, "interface", "", "where the handler is to join the lines, by `NAME` (default: the way to the URL's host)")
	cmd.Flags().DurationVar(&a.Timeout, "timeout", drill.DefaultTimeout, "how long the handler may take to be ready, and over each answer")
	return cmd
}

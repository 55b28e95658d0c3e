package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/recovery"
)

const (
	exitGood     = 0
	exitFailed   = 1 // a failed check, or a failure at run time
	exitBadInput = 2 // bad usage or input
)

type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// badInput marks err as bad usage or input, for exit status 2. Nil stays nil.
func badInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

// badInputf is badInput of fmt.Errorf.
func badInputf(format string, values ...any) error { return badInput(fmt.Errorf(format, values...)) }

// execute runs one command line and returns its exit status.
//
// A command writes results to cmd.OutOrStdout(), logs to logger(cmd), and stops
// when cmd.Context() ends. It returns its error rather than printing it.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(standardOutput{stdout})
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd()
	started := false
	noteStart(root, &started)

	cmd, err := root.ExecuteContextC(ctx)
	status := exitFailed
	switch _, isInput := errors.AsType[inputError](err); {
	case err == nil, errors.Is(err, errClosedPipe):
		return exitGood
	case !started:
		status, err = exitBadInput, fmt.Errorf("%w\nRun `%s --help` for usage", err, cmd.CommandPath())
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		err = errors.New("stopped before the end")
	case isInput:
		status = exitBadInput
	}
	if own, ok := errors.AsType[statusError](err); ok {
		status = own.status
	}
	if errors.Is(err, syscall.ENOSPC) {
		err = fmt.Errorf("%w\nFree space on that disk, and run this again", err)
	} else if _, damaged := errors.AsType[*recovery.DamageError](err); damaged {
		err = fmt.Errorf("%w\nThe file is left as it is: restore it from a copy. `kehai verify DIR` checks the whole folder", err)
	}
	prefix := "kehai: "
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(stderr, prefix+records.Printable(line))
		prefix = "  "
	}
	return status
}

func newRootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	level := logLevel{zerolog.InfoLevel}
	root := &cobra.Command{
		Use:   "kehai",
		Short: "An exchange's market data in TSE's FLEX formats, over multicast, with recovery",
		Long: "Kehai matches orders and publishes every book change on sequenced UDP multicast,\n" +
			"in the FLEX formats of the Tokyo Stock Exchange, or in ITCH as the Japannext PTS.\n" +
			"What multicast loses comes over TCP.\n\n" +
			"Start with `kehai demo`. By default nothing leaves this host.",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRun: func(cmd *cobra.Command, _ []string) {
			cmd.SetContext(newLogger(cmd.ErrOrStderr(), level.Level).WithContext(cmd.Context()))
		},
	}
	root.SetVersionTemplate("kehai {{.Version}}\n")
	root.PersistentFlags().Var(&level, "log-level", "what to log: debug, info, warn, error or off")
	root.AddCommand(commands()...)
	return root
}

// noteStart has every command set *started as its work begins: any error before
// that is one of usage. It also makes an unknown subcommand an error at every depth.
func noteStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	} else if cmd.HasSubCommands() {
		cmd.Args, cmd.RunE, cmd.SuggestionsMinimumDistance = cobra.ArbitraryArgs, helpOrUnknown, 2
	}
	for _, child := range cmd.Commands() {
		noteStart(child, started)
	}
}

func helpOrUnknown(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("unknown command %q: did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("unknown command %q", args[0])
}

// errClosedPipe says that whoever read standard output, such as head, has had enough.
var errClosedPipe = errors.New("standard output was closed")

// standardOutput tells its own closed pipe apart from a broken connection.
type standardOutput struct{ io.Writer }

func (s standardOutput) Write(p []byte) (int, error) {
	const windowsBrokenPipe, windowsNoData = syscall.Errno(109), syscall.Errno(232)
	n, err := s.Writer.Write(p)
	if errors.Is(err, syscall.EPIPE) || runtime.GOOS == "windows" && (errors.Is(err, windowsBrokenPipe) || errors.Is(err, windowsNoData)) {
		err = errClosedPipe
	}
	return n, err
}

// isTerminal reports whether a person is watching w, which is cmd.OutOrStdout() or cmd.ErrOrStderr().
func isTerminal(w io.Writer) bool {
	if wrapped, ok := w.(standardOutput); ok {
		w = wrapped.Writer
	}
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// logger returns the command's log, which goes to standard error.
func logger(cmd *cobra.Command) *zerolog.Logger { return zerolog.Ctx(cmd.Context()) }

func newLogger(out io.Writer, level zerolog.Level) zerolog.Logger {
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	if isTerminal(out) {
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly, FormatPrepare: func(event map[string]any) error {
			if message, ok := event[zerolog.MessageFieldName].(string); ok { // zerolog quotes the other fields
				event[zerolog.MessageFieldName] = records.Printable(message)
			}
			return nil
		}}
	}
	return zerolog.New(zerolog.SyncWriter(out)).Level(level).With().Timestamp().Logger()
}

type logLevel struct{ zerolog.Level }

func (*logLevel) Type() string { return "LEVEL" }

func (l *logLevel) Set(name string) error {
	level, known := map[string]zerolog.Level{
		"debug": zerolog.DebugLevel, "info": zerolog.InfoLevel, "warn": zerolog.WarnLevel, "error": zerolog.ErrorLevel, "off": zerolog.Disabled,
	}[name]
	if !known {
		return errors.New("write debug, info, warn, error or off")
	}
	l.Level = level
	return nil
}

// Command kehai runs an exchange's market-data service, and the tools that go with it.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// commands lists what kehai does, in the order of its help.
func commands() []*cobra.Command {
	return []*cobra.Command{
		newDemoCommand(),
		newServeCommand(),
		newSimulateCommand(),
		newSendCommand(),
		newOrdersCommand(),
		newExecutionsCommand(),
		newListenCommand(),
		newInitCommand(),
		newDecodeCommand(),
		newBookCommand(),
		newReplayCommand(),
		newFetchCommand(),
		newCtlCommand(),
		newReplicasCommand(),
		newEODCommand(),
		newJoinCommand(),
		newVerifyCommand(),
		newDoctorCommand(),
		newDrillCommand(),
		newBenchCommand(),
		newVersionCommand(),
	}
}

func main() {
	// A closed pipe then gives an error, so that unfinished files are cleared away.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal kills, unless it comes at once: timeout(1) signals both the process and its group.
	context.AfterFunc(ctx, func() { time.AfterFunc(250*time.Millisecond, stop) })
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

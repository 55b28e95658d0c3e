package send

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// Split makes a script for each of a market's parts. An amendment or cancel goes
// where the latest order of its name went, or else to the first part.
func (s *Script) Split(count int, partOf func(spec.IssueCode) int) []*Script {
	scripts, went := make([]*Script, count), map[uint64]int{}
	for i := range scripts {
		scripts[i] = NewScript(0)
		scripts[i].whole = s
	}
	for _, r := range s.requests {
		command := r.command
		if command.Action == order.New {
			went[command.ID] = partOf(command.Issue)
		}
		part := went[command.ID]
		if command.NewID != 0 {
			went[command.NewID], command.NewID = part, s.requests[command.NewID-1].named.ID
		}
		command.ID = s.requests[command.ID-1].named.ID
		scripts[part].Add(command)
	}
	return scripts
}

// RunParts is Run for the scripts that Split made, side by side, each at its part's
// addresses. They share the rate by their lengths. One that fails stops no other.
func RunParts(ctx context.Context, scripts []*Script, addresses []string, printer Printer, options Options) (total Summary, err error) {
	shared := &sharedPrinter{printer: printer}
	summaries, failures := make([]Summary, len(scripts)), make([]error, len(scripts))
	var runs sync.WaitGroup
	for i, script := range scripts {
		if script.Len() == 0 {
			continue
		}
		own := options
		own.Address, own.Rate = addresses[i], options.Rate*float64(script.Len())/float64(script.whole.Len())
		runs.Go(func() { summaries[i], failures[i] = Run(ctx, script, shared, own) })
	}
	runs.Wait()
	for i, s := range summaries {
		total = Summary{total.Sent + s.Sent, total.Answered + s.Answered, total.Rejected + s.Rejected, total.Foreign + s.Foreign, total.Reconnects + s.Reconnects}
		if failures[i] != nil {
			err = errors.Join(err, fmt.Errorf("the part at %s: %w", addresses[i], failures[i]))
		}
	}
	return total, err
}

type sharedPrinter struct {
	mu      sync.Mutex
	printer Printer
}

func (p *sharedPrinter) alone(write func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return write()
}

func (p *sharedPrinter) Print(n *order.Notice, name Name) error {
	return p.alone(func() error { return p.printer.Print(n, name) })
}

func (p *sharedPrinter) Market(m gateway.MarketMessage) error {
	return p.alone(func() error { return p.printer.Market(m) })
}

func (p *sharedPrinter) InDoubt(request *order.Command, name Name) error {
	return p.alone(func() error { return p.printer.InDoubt(request, name) })
}

func (p *sharedPrinter) Flush() error { return p.alone(p.printer.Flush) }

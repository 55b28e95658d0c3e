package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/replica"
)

// LocalCluster is Local for three replicas in one process, at 127.0.0.1, .2 and .3. They share one Plan.
type LocalCluster struct{ Replicas []*Local }

// NewLocalCluster opens the replicas. adjust, if set, changes the options of each. Call Start and then Stop.
func NewLocalCluster(options Options, parent string, adjust func(replica int, options *Options)) (*LocalCluster, error) {
	c := &LocalCluster{}
	options.Settings.Replicas, options.Settings.Durability = []string{"127.0.0.1", "127.0.0.2", "127.0.0.3"}, config.Replicated
	for i, host := range options.Settings.Replicas {
		own := options
		own.Settings.Network.Bind, own.Log = host, options.Log.With().Str("at", host).Logger()
		if adjust != nil {
			adjust(i, &own)
		}
		if _, err := c.Add(own, parent); err != nil {
			return nil, errors.Join(err, c.Stop())
		}
	}
	return c, nil
}

// Add opens one more replica, in a new folder and on the cluster's ports.
func (c *LocalCluster) Add(options Options, parent string) (l *Local, err error) {
	if len(c.Replicas) == 0 {
		l, err = NewLocal(options, parent)
	} else {
		l = &Local{Plan: c.Replicas[0].Plan}
		if l.Dir, err = os.MkdirTemp(parent, "kehai-"); err != nil {
			return nil, err
		}
		options.Settings.Data, options.Settings.Network.PortOffset = l.Dir, l.Plan.PortOffset
		if l.Server, err = Open(options); err != nil {
			err = errors.Join(err, os.RemoveAll(l.Dir))
		}
	}
	if err != nil {
		return nil, err
	}
	c.Replicas = append(c.Replicas, l)
	return l, nil
}

// Start runs the replicas in the background, and returns once all are ready.
func (c *LocalCluster) Start(ctx context.Context) error {
	var starts errgroup.Group
	for _, l := range c.Replicas {
		starts.Go(func() error { return l.Start(ctx) })
	}
	return starts.Wait()
}

// Leader waits until a replica takes orders. Its Crash and Restart make a failover.
func (c *LocalCluster) Leader(ctx context.Context) (*Local, error) {
	ticker := time.NewTicker(replica.TickEvery)
	defer ticker.Stop()
	for {
		for _, l := range c.Replicas {
			if l.TakesOrders() {
				return l, nil
			}
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil, fmt.Errorf("no replica leads: %w", ctx.Err())
		}
	}
}

// Stop stops the replicas, with no hand-over, and removes their folders.
func (c *LocalCluster) Stop() (err error) {
	for _, l := range c.Replicas {
		l.crashing.Store(true)
		err = errors.Join(err, l.Stop())
	}
	return err
}

//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/floor"
)

const (
	subject      = "feed"
	messageBytes = 59 // as in the floor
	// The publisher has this many messages unacknowledged, and the consumer asks for as many at a time.
	windowMessages = 4096
)

func newPeers(s *shared) *cobra.Command {
	return &cobra.Command{
		Use:   "peers",
		Short: "NATS JetStream's stored delivery and replay, beside Kehai's",
		RunE: func(cmd *cobra.Command, _ []string) error {
			var kernel floor.Result
			options := s.Options
			options.Only = []string{"changes_per_s", "retransmit_packets_per_s"}
			if err := bench.Run(cmd.Context(), options, func(name string, value float64) {
				if s.report(name, value); name == "floor_datagrams_per_s" {
					kernel.DatagramsPerSecond = value
				}
			}); err != nil {
				return err
			}
			for _, synced := range []bool{false, true} {
				if err := s.withJetStream(cmd.Context(), synced, func(j *jetStream) error { return s.measurePeer(cmd.Context(), j, kernel) }); err != nil {
					return fmt.Errorf("JetStream: %w", err)
				}
			}
			return nil
		},
	}
}

// jetStream is one stream on disk in an embedded server, and two clients of it over TCP.
type jetStream struct {
	synced              bool
	publisher, consumer jetstream.JetStream
}

func (s *shared) withJetStream(ctx context.Context, synced bool, job func(*jetStream) error) error {
	dir, err := os.MkdirTemp(s.Dir, "nats-")
	if err != nil {
		return err
	}
	server, err := natsserver.NewServer(&natsserver.Options{
		Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, JetStream: true, StoreDir: dir, SyncAlways: synced, NoSigs: true, NoLog: true,
	})
	if err != nil {
		return err
	}
	server.Start()
	defer server.WaitForShutdown()
	defer server.Shutdown()
	if !server.ReadyForConnections(time.Minute) {
		return errors.New("the server did not start")
	}
	j := &jetStream{synced: synced}
	for _, client := range []*jetstream.JetStream{&j.publisher, &j.consumer} {
		conn, err := nats.Connect(server.ClientURL())
		if err != nil {
			return err
		}
		defer conn.Close()
		if *client, err = jetstream.New(conn, jetstream.WithPublishAsyncMaxPending(2*windowMessages)); err != nil {
			return err
		}
	}
	if _, err := j.publisher.CreateStream(ctx, jetstream.StreamConfig{Name: subject, Storage: jetstream.FileStorage}); err != nil {
		return err
	}
	return job(j)
}

func (s *shared) measurePeer(ctx context.Context, j *jetStream, kernel floor.Result) error {
	var count int
	both, failed := errgroup.WithContext(ctx)
	began := time.Now()
	both.Go(func() error { return j.publish(failed, s.Length) })
	both.Go(func() (err error) { count, err = j.consume(failed); return err })
	if err := both.Wait(); err != nil {
		return err
	}
	if j.synced {
		s.report.Rate("jetstream_sync_messages_per_s", count, time.Since(began), kernel)
		return nil
	}
	s.report.Rate("jetstream_messages_per_s", count, time.Since(began), kernel)
	began = time.Now()
	count, err := j.consume(ctx)
	if err == nil {
		s.report.Rate("jetstream_replay_messages_per_s", count, time.Since(began), kernel)
	}
	return err
}

// publish sends numbered messages for a while, and then an empty one.
func (j *jetStream) publish(ctx context.Context, length time.Duration) error {
	var pending [windowMessages]jetstream.PubAckFuture
	for number, began := uint64(0), time.Now(); time.Since(began) < length; number++ {
		slot := &pending[number%windowMessages]
		if *slot != nil {
			select {
			case <-(*slot).Ok():
			case err := <-(*slot).Err():
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		message := make([]byte, messageBytes)
		binary.BigEndian.PutUint64(message, number)
		var err error
		if *slot, err = j.publisher.PublishAsync(subject, message); err != nil {
			return err
		}
	}
	_, err := j.publisher.Publish(ctx, subject, nil)
	return err
}

// consume reads the stream from its start to the empty message, and fails if a number is missing.
func (j *jetStream) consume(ctx context.Context) (count int, err error) {
	consumer, err := j.consumer.OrderedConsumer(ctx, subject, jetstream.OrderedConsumerConfig{})
	if err != nil {
		return 0, err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(windowMessages))
	if err != nil {
		return 0, err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for ; ; count++ {
		message, err := messages.Next()
		if err != nil || len(message.Data()) == 0 {
			return count, err
		}
		if number := binary.BigEndian.Uint64(message.Data()); number != uint64(count) {
			return 0, fmt.Errorf("message %d came in place of %d", number, count)
		}
	}
}

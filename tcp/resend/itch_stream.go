package resend

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"time"

	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/soup"
)

const (
	// A client that has sent nothing for this long, not even a heartbeat, is dropped.
	clientSilence = 15 * time.Second
	// Streams that wait are woken at least this often, for their heartbeats and for a change of day.
	longestDoze = 200 * time.Millisecond
)

// NewITCHServer returns a Server of one group's ITCH over SoupBinTCP that is yet to Serve.
func NewITCHServer(source ITCHSource, group uint8, config Config) *Server {
	streams := &itchStreams{source: source, group: group}
	streams.server = newSoupServer(group, retransmissionKind, streams.answer, config)
	return streams.server
}

type itchStreams struct {
	server *Server
	source ITCHSource
	group  uint8

	mu   sync.Mutex
	bell chan struct{} // nil while no stream waits
}

// grown is the source's Grown, passed on by a goroutine of its own so that the publisher wakes one and not a crowd.
func (s *itchStreams) grown() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bell == nil {
		s.bell = make(chan struct{})
		go s.ring(s.source.Grown())
	}
	return s.bell
}

func (s *itchStreams) ring(grown <-chan struct{}) {
	select {
	case <-grown:
	case <-time.After(longestDoze):
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.bell)
	s.bell = nil
}

func (s *itchStreams) answer(ctx context.Context, client *soupClient) error {
	session, err := s.source.Session(s.group, client.session)
	if err != nil {
		return err
	}
	if client.session = session.Name; client.sequence == 0 || client.sequence > session.Next || s.lacks(session.Name, client.sequence) {
		client.sequence = session.Next
	}
	_, client.served.Reboots, _ = session.Name.Origin()
	client.served.First = uint32(min(client.sequence, math.MaxUint32))
	client.accept(session.Name, client.sequence)

	left := make(chan error, 1)
	var reader sync.WaitGroup
	reading, stopReading := context.WithCancel(ctx)
	reader.Go(func() { left <- client.awaitLogout(reading) })
	defer func() {
		stopReading()
		_ = client.out.conn.SetReadDeadline(time.Now()) // on a closed connection the read has failed already
		reader.Wait()
	}()
	err = s.stream(ctx, client, left)
	if len(left) > 0 && <-left == nil { // a client that has logged out need not read on
		client.out.pending, client.out.err = client.out.pending[:0], nil
		return nil
	}
	return err
}

// lacks reports whether a message is in a gap of the source. Any other failure shows in the stream.
func (s *itchStreams) lacks(session mold.Session, sequence uint64) bool {
	return errors.Is(s.source.Messages(s.group, session, sequence, 1, func([]byte) error { return nil }), ErrBadSequence)
}

// stream sends a heartbeat as soon as it has caught up, so that a client that wants only the past need not wait.
func (s *itchStreams) stream(ctx context.Context, client *soupClient, left chan error) error {
	var sentAt time.Time
	for {
		grown := s.grown()
		session, err := s.source.Session(s.group, client.session)
		switch {
		case err != nil:
			return err
		case client.sequence < session.Next:
			if err := s.catchUp(client, session.Next, left); err != nil {
				return err
			}
			continue
		case session.Ended:
			client.signal(soup.TypeEndOfSession)
			return nil
		case sentAt.IsZero() || len(client.out.pending) == 0 && time.Since(sentAt) >= heartbeatEvery-longestDoze:
			client.signal(soup.TypeServerHeartbeat)
		}
		if client.out.rest(); len(client.out.pending) > 0 {
			if err := s.server.flush(client); err != nil {
				return err
			}
			sentAt = time.Now()
		}
		select {
		case <-grown:
		case err := <-left:
			return err
		case <-ctx.Done():
			return errClientLeft
		}
	}
}

func (s *itchStreams) catchUp(client *soupClient, next uint64, left chan error) error {
	from := client.sequence
	err := s.source.Messages(s.group, client.session, from, int(min(next-from, math.MaxInt32)), func(message []byte) error {
		if len(left) > 0 {
			return errClientLeft
		}
		client.sequence++
		return client.message(message)
	})
	if err == nil && client.sequence == from {
		return fmt.Errorf("the source lacks message %d", from)
	}
	return err
}

// awaitLogout returns nil if the client logs out.
func (c *soupClient) awaitLogout(ctx context.Context) error {
	for {
		_ = c.out.conn.SetReadDeadline(time.Now().Add(clientSilence)) // on a closed connection the read fails too
		if ctx.Err() != nil {
			return errClientLeft
		}
		switch packetType, payloadBytes, err := c.readHeader(); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return err
		case err != nil || payloadBytes != 0:
			return errClientLeft
		case packetType == soup.TypeLogout:
			return nil
		case packetType != soup.TypeClientHeartbeat:
			return errClientLeft
		}
	}
}

package route

import (
	"cmp"
	"context"
	"errors"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	dead   = -1
	paused = -2
)

func askNumber(ctx context.Context, server int) (int, error) {
	switch server {
	case dead:
		return 0, errors.New("dead")
	case paused:
		<-ctx.Done()
		return 0, ctx.Err()
	default:
		return server, nil
	}
}

func TestClientsSpreadOverTheReplicasThatAnswer(t *testing.T) {
	asked := map[int]bool{}
	for range 200 {
		server, err := First(t.Context(), NewReplicas(1, dead, 2, 3), askNumber)
		require.NoError(t, err)
		asked[server] = true
	}
	assert.Equal(t, map[int]bool{1: true, 2: true, 3: true}, asked)
	_, err := First(t.Context(), NewReplicas(dead, dead), askNumber)
	require.EqualError(t, err, "dead\ndead")
}

func TestPausedReplicaHoldsUpNobody(t *testing.T) {
	replicas := NewReplicas(paused, 5, dead, 7)
	replicas.first = 0
	first, err := First(t.Context(), replicas, askNumber)
	require.NoError(t, err)
	assert.Positive(t, first)
	newest, err := Newest(t.Context(), replicas, askNumber, cmp.Compare)
	require.NoError(t, err)
	assert.Equal(t, 7, newest)
	assert.True(t, replicas.shunned(replicas.all[0]))
}

// boards is a replica of Standard's service, whose messages are health checks.
type boards struct {
	resend.StandardSource
	day       spec.Date
	last      uint32
	breaksOff bool
}

func (b boards) Status() (resend.Status, error) { return resend.Status{Day: b.day}, nil }

func (b boards) Refresh(spec.Date, uint8) (*resend.Refresh, error) {
	return &resend.Refresh{Next: b.last + 1}, nil
}

func (b boards) Messages(_ spec.Date, group uint8, first uint32, count int, emit func([]byte) error, _ func(uint32) error) error {
	for number := first; number <= b.last && int(number-first) < count; number++ {
		control := standard.Control{Signal: standard.HealthCheck}
		if err := emit(control.Append(nil, group, number)); err != nil {
			return err
		}
	}
	if b.breaksOff {
		return errors.New("the archive cannot be read")
	}
	return nil
}

func serve(t *testing.T, sources ...boards) (servers []Server) {
	for _, source := range sources {
		listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(t, err)
		ended := make(chan error)
		go func() { ended <- resend.NewStandardServer(source, resend.Config{}).Serve(t.Context(), listener) }()
		t.Cleanup(func() { assert.NoError(t, <-ended) })
		servers = append(servers, Server{Standard: listener.Addr().String()})
	}
	return servers
}

const today spec.Date = 20000

func numbers(t *testing.T, m *Market, day spec.Date) (got []uint32, err error) {
	_, err = m.Messages(t.Context(), day, 1, 2, 100, func(message standard.Message) error {
		got = append(got, message.Sequence())
		return nil
	}, nil)
	return got, err
}

func TestWhicheverIsFirstTheAnswerIsThatOfTheFurthest(t *testing.T) {
	servers := serve(t, boards{day: today, last: 3}, boards{day: today - 1, last: 50}, boards{day: today, last: 5}, boards{day: today})
	for first := range servers {
		m := NewMarket(servers, 0, nil)
		m.given.first = first
		for _, day := range []spec.Date{0, today} {
			got, err := numbers(t, m, day)
			require.NoError(t, err)
			assert.Equal(t, []uint32{2, 3, 4, 5}, got)
		}
		at, err := m.NewestImage(t.Context(), 0, 1, nil)
		require.NoError(t, err)
		assert.Equal(t, Place{Day: today, Next: 6}, at)
	}
}

func TestNoAnswerRatherThanAStaleOne(t *testing.T) {
	_, err := numbers(t, NewMarket(serve(t, boards{day: today, last: 3}, boards{day: today, last: 9, breaksOff: true}), 0, nil), today)
	require.Error(t, err, "the replica that has more is alive, and failing")
	_, err = numbers(t, NewMarket(append(serve(t, boards{day: today - 1, last: 3}), Server{}, Server{}), 0, nil), today)
	require.ErrorContains(t, err, "wait for the others")
}

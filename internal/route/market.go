package route

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	defaultTimeout  = 5 * time.Second
	discoverTimeout = 2 * time.Second
	discoverPause   = time.Second // after an answer
	maxLayoutBytes  = 1 << 20
)

// Server is the host and port of each of a process's services.
type Server struct{ MBO, Standard, Orders, HTTP string }

// ServersOf returns the replicas of a part.
func ServersOf(p *parts.Part) []Server {
	mbo, standard, orders, web := p.Addresses(feed.MBORecoveryPort), p.Addresses(feed.StandardRecoveryPort), p.Addresses(feed.OrderPort), p.Addresses(feed.HTTPPort)
	servers := make([]Server, len(p.Hosts))
	for i := range servers {
		servers[i] = Server{mbo[i], standard[i], orders[i], web[i]}
	}
	return servers
}

// Part is the replicas of one part of a market, or of a market that is not split.
type Part struct {
	*Replicas[Server]
	timeout time.Duration
	days    atomic.Pointer[survey]
	// noUDPUntil, in Unix nanoseconds, is set when TCP has had what a re-request got no answer for.
	noUDPUntil atomic.Int64
}

// Market is an exchange that may turn out to be split. Many goroutines may use it.
type Market struct {
	given *Part
	tls   *tls.Config
	known atomic.Pointer[layout] // nil until a server has said

	asking sync.Mutex
	askAt  time.Time // the earliest to ask again
}

type layout struct {
	parts.Layout
	parts []*Part
}

// NewMarket takes the replicas of any one part, and how long a server may be silent: 0 for 5 s.
// secure is nil if the HTTP port is in the clear.
func NewMarket(servers []Server, timeout time.Duration, secure *tls.Config) *Market {
	return &Market{given: &Part{Replicas: NewReplicas(servers...), timeout: cmp.Or(timeout, defaultTimeout)}, tls: secure}
}

// TLS returns how to speak to the HTTP port, or nil if that is in the clear.
func (m *Market) TLS() *tls.Config { return m.tls }

// Discover asks for the market's parts, unless they are known. If no server
// says, the market is taken not to be split, and a later call asks again.
func (m *Market) Discover(ctx context.Context) {
	if m.known.Load() == nil {
		m.discover(ctx)
	}
}

func (m *Market) discover(ctx context.Context) {
	m.asking.Lock()
	defer m.asking.Unlock()
	if time.Now().Before(m.askAt) {
		return
	}
	bounded, cancel := context.WithTimeout(ctx, discoverTimeout)
	defer cancel()
	// Its own Replicas, as who answers first must not decide who bears the load.
	told, err := First(bounded, NewReplicas(m.given.Servers()...), m.fetchLayout)
	if err != nil {
		if isSilence(err) && ctx.Err() == nil {
			m.askAt = time.Now().Add(shunFor)
		}
		return
	}
	m.askAt = time.Now().Add(discoverPause)
	known := &layout{Layout: told}
	for i := range told.Parts {
		known.parts = append(known.parts, &Part{Replicas: NewReplicas(ServersOf(&told.Parts[i])...), timeout: m.given.timeout})
	}
	m.known.Store(known)
}

func (m *Market) fetchLayout(ctx context.Context, server Server) (parts.Layout, error) {
	scheme := "http://"
	if m.tls != nil {
		scheme = "https://"
	}
	client := http.Client{ // the exchange is reached directly, as its other services are
		Transport:     &http.Transport{DisableKeepAlives: true, TLSClientConfig: m.tls},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+server.HTTP+parts.Path, nil)
	if err != nil {
		return parts.Layout{}, err
	}
	response, err := client.Do(request)
	if err != nil {
		return parts.Layout{}, err
	}
	defer func() { _ = response.Body.Close() }() // it was only read
	content, err := io.ReadAll(io.LimitReader(response.Body, maxLayoutBytes))
	if err != nil || response.StatusCode == http.StatusNotFound {
		return parts.Layout{}, err
	}
	return parts.ParseLayout(content)
}

// Layout returns what has been discovered. It has no parts unless the market is known to be split.
func (m *Market) Layout() parts.Layout {
	if known := m.known.Load(); known != nil {
		return known.Layout
	}
	return parts.Layout{}
}

// Parts returns those of the Layout, or else the one that was given.
func (m *Market) Parts() []*Part {
	if known := m.known.Load(); known != nil && len(known.parts) > 0 {
		return known.parts
	}
	return []*Part{m.given}
}

// Of returns the part that has a group, as far as is known.
func (m *Market) Of(group uint8) *Part {
	if known := m.known.Load(); known != nil && known.Of(group) >= 0 {
		return known.parts[known.Of(group)]
	}
	return m.given
}

// at asks a group's part. A server that does not know the group is asked who does.
func (m *Market) at(ctx context.Context, group uint8, ask func(*Part) error) error {
	part := m.Of(group)
	err := ask(part)
	if errors.Is(err, resend.ErrUnknownGroup) {
		if m.discover(ctx); m.Of(group) != part {
			return ask(m.Of(group))
		}
	}
	return err
}

// Each asks every part. It looks for the parts only once a server has answered,
// so that one which has just come up cannot pass for the whole market.
func Each[V any](ctx context.Context, m *Market, ask func(*Part) (V, error)) (answers []V, err error) {
	asked := m.Parts()
	for _, part := range asked {
		answer, err := ask(part)
		if err != nil {
			return nil, err
		}
		answers = append(answers, answer)
	}
	if m.Discover(ctx); len(asked) == 1 && len(m.Parts()) > 1 {
		return Each(ctx, m, ask)
	}
	return answers, nil
}

// Status returns the market's: its day is that of the part that is furthest behind,
// and its edition changes whenever any part's does.
func (m *Market) Status(ctx context.Context) (resend.Status, error) {
	statuses, err := Each(ctx, m, func(part *Part) (resend.Status, error) {
		return Newest(ctx, part.Replicas, part.status, func(a, b resend.Status) int {
			return cmp.Or(cmp.Compare(a.Day, b.Day), cmp.Compare(a.Edition, b.Edition))
		})
	})
	if err != nil {
		return resend.Status{}, err
	}
	market := statuses[0]
	for _, status := range statuses[1:] {
		market = resend.Status{Day: min(market.Day, status.Day), Edition: market.Edition + status.Edition, NextDay: min(market.NextDay, status.NextDay)}
	}
	return market, nil
}

// Reference returns every part's reference data of a day, or of the current one if that is zero,
// with its edition as Status counts it.
func (m *Market) Reference(ctx context.Context, day spec.Date) (*spec.Reference, uint32, error) {
	var editions atomic.Uint32
	type edition struct {
		spec.Reference
		number uint32
	}
	shares, err := Each(ctx, m, func(part *Part) (*spec.Reference, error) {
		share, err := Newest(ctx, part.Replicas, func(ctx context.Context, server Server) (e edition, err error) {
			e.Reference, e.number, err = resend.StandardClient{Address: server.Standard, SilenceTimeout: part.timeout}.Reference(ctx, day)
			return e, err
		}, func(a, b edition) int { return cmp.Or(cmp.Compare(a.Date, b.Date), cmp.Compare(a.number, b.number)) })
		editions.Add(share.number)
		return &share.Reference, err
	})
	if err != nil {
		return nil, 0, err
	}
	joined, err := parts.JoinReferences(shares)
	return joined, editions.Load(), err
}

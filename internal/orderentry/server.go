package orderentry

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/listen"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec/soup"
)

// Account is a login.
type Account struct {
	User, Password string // 1 to 6 and 1 to 10 ASCII characters, in either case
	Account        order.Account
	Participant    order.Participant
	// OrdersPerSecond limits new orders and amendments, with a burst of one
	// second's worth. Cancels are never refused. Zero is no limit.
	OrdersPerSecond int
	// DropCopy marks a login that may read and inquire, but not order.
	DropCopy bool
	// SelfTrade and LargeValue are set in each of its commands on the PTS.
	SelfTrade  order.SelfTrade
	LargeValue bool
}

// Config sets up a Server. A zero field takes its default.
type Config struct {
	// Polled says that Poll will be called all the time. It has an effect on Linux.
	Polled bool
	// PTS has it take Japannext's OUCH alone, for an Exchange with a NewPTSLedger, and
	// submit an order.LogOff after the last request of each connection that could order.
	PTS bool

	Accounts []Account

	MaxConnections int // 1024
	MaxPerAddress  int // 256

	Heartbeat    time.Duration // 1 s
	LoginTimeout time.Duration // 30 s
	IdleTimeout  time.Duration // how long a client may be silent: 15 s
	WriteTimeout time.Duration // how long a client may leave its socket full: 15 s

	Logger zerolog.Logger
}

// Stats counts what a Server has done.
type Stats struct {
	Connections int // open now
	LoggedIn    int // of those

	Refused        uint64 // connections beyond a limit
	Logins         uint64
	RejectedLogins uint64
	Requests       uint64 // submitted to the exchange, resent ones included
	Throttled      uint64 // of those
	Messages       uint64 // sequenced messages written, replayed ones included
	Inquiries      uint64 // answered

	// Connections that the server ended, by cause.
	Replaced  uint64 // by a newer login
	Malformed uint64
	Timeouts  uint64 // the client was silent
	Stalls    uint64 // the client did not read
	Failures  uint64 // the exchange returned an error
}

// Server is the gateway's TCP side.
type Server struct {
	reading, writing loans

	exchange Exchange
	config   Config
	accounts []*account
	acceptor listen.Acceptor
	warnings zerolog.Logger // sampled, since any client can cause them

	tallies chan struct{} // holds a token for each inquiry that is reading

	mu   sync.Mutex
	open map[*connection]struct{}

	loggedIn                                                   atomic.Int64
	logins, rejectedLogins, requests, throttled, messages      atomic.Uint64
	replaced, malformed, timeouts, stalls, failures, inquiries atomic.Uint64
}

// noLimit is more orders a second than any login can send.
const noLimit = 1 << 30

type account struct {
	Account
	credentials soup.Credentials // in capitals
	limiter     *rate.Limiter    // outlives connections, so that logging in again gains nothing
	holder      atomic.Pointer[connection]
}

// NewServer checks the configuration and returns a server that is yet to Serve.
func NewServer(exchange Exchange, config Config) (*Server, error) {
	if min(config.MaxConnections, config.MaxPerAddress) < 0 ||
		min(config.Heartbeat, config.LoginTimeout, config.IdleTimeout, config.WriteTimeout) < 0 {
		return nil, errors.New("the gateway's limits and timeouts must not be negative")
	}
	config.Heartbeat = cmp.Or(config.Heartbeat, ouchwire.DefaultHeartbeat)
	config.LoginTimeout = cmp.Or(config.LoginTimeout, defaultLoginTimeout)
	config.IdleTimeout = cmp.Or(config.IdleTimeout, ouchwire.DefaultIdleTimeout)
	config.WriteTimeout = cmp.Or(config.WriteTimeout, ouchwire.DefaultIdleTimeout)
	s := &Server{exchange: exchange, config: config, open: map[*connection]struct{}{}, tallies: make(chan struct{}, maxTallies)}
	s.warnings = config.Logger.Sample(&zerolog.BurstSampler{Burst: 20, Period: 10 * time.Second})
	s.acceptor = listen.Acceptor{
		MaxConnections: cmp.Or(config.MaxConnections, 1024), MaxPerAddress: cmp.Or(config.MaxPerAddress, 256),
		Handle: s.serve, Refuse: refuse, Log: config.Logger,
	}
	for _, a := range config.Accounts {
		if err := s.add(a); err != nil {
			return nil, fmt.Errorf("gateway account: %w", err)
		}
	}
	return s, nil
}

func (s *Server) add(a Account) error {
	credentials, err := soup.NewCredentials(a.User, a.Password)
	if err != nil {
		return err
	}
	added := &account{Account: a, credentials: credentials.Upper()}
	for _, other := range s.accounts {
		if other.credentials.User() == added.credentials.User() || other.Account.Account == a.Account {
			return fmt.Errorf("%q and %q must differ in name, whatever the case, and in account number", other.User, a.User)
		}
	}
	if a.OrdersPerSecond < 0 {
		return fmt.Errorf("the orders per second of %q must not be negative", a.User)
	}
	added.OrdersPerSecond = cmp.Or(a.OrdersPerSecond, noLimit)
	added.limiter = rate.NewLimiter(rate.Limit(added.OrdersPerSecond), added.OrdersPerSecond)
	s.accounts = append(s.accounts, added)
	return nil
}

// Serve serves until ctx is done, and then closes the listener and every
// connection and returns nil.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	return s.acceptor.Serve(ctx, listener)
}

// Disconnect ends every connection, and returns at once. To keep clients out, have
// the Exchange refuse logins first. It may be called from any goroutine.
func (s *Server) Disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.open {
		c.end(errDisconnected)
	}
}

// track has Disconnect reach a connection until forget is called.
func (s *Server) track(c *connection) (forget func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open[c] = struct{}{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.open, c)
	}
}

// Stats may be called from any goroutine.
func (s *Server) Stats() Stats {
	connections := s.acceptor.Stats()
	return Stats{
		Connections: connections.Open, LoggedIn: int(s.loggedIn.Load()), Refused: connections.Refused,
		Logins: s.logins.Load(), RejectedLogins: s.rejectedLogins.Load(),
		Requests: s.requests.Load(), Throttled: s.throttled.Load(), Messages: s.messages.Load(),
		Replaced: s.replaced.Load(), Malformed: s.malformed.Load(), Timeouts: s.timeouts.Load(),
		Stalls: s.stalls.Load(), Failures: s.failures.Load(), Inquiries: s.inquiries.Load(),
	}
}

func refuse(conn net.Conn, reason error) {
	_, _ = conn.Write(soup.Append(nil, soup.TypeDebug, []byte(reason.Error()))) // it is closed either way
}

// authenticate takes the same time whichever part is wrong.
func (s *Server) authenticate(credentials soup.Credentials) (found *account) {
	credentials = credentials.Upper()
	for _, a := range s.accounts {
		if subtle.ConstantTimeCompare(credentials[:], a.credentials[:]) == 1 {
			found = a
		}
	}
	return found
}

// LimitRate holds every login to so many orders a second, if its own limit is higher.
// Zero gives each its own again. It may be called from any goroutine.
func (s *Server) LimitRate(ordersPerSecond int) {
	for _, a := range s.accounts {
		limit := a.OrdersPerSecond
		if ordersPerSecond > 0 {
			limit = min(limit, ordersPerSecond)
		}
		a.limiter.SetLimit(rate.Limit(limit))
		a.limiter.SetBurst(limit)
	}
}

// throttle marks the orders beyond the account's limit as refused, and counts them.
func (a *account) throttle(batch []order.Command, now time.Time) (refused uint64) {
	allowed, used := int(a.limiter.TokensAt(now)), 0
	for i := range batch {
		switch c := &batch[i]; {
		case c.Action == order.Cancel || c.Refusal != 0:
		case used < allowed:
			used++
		default:
			c.Refusal = order.Throttled
			refused++
		}
	}
	a.limiter.AllowN(now, used)
	return refused
}

// Package gateway takes orders and gives notices as OUCH over SoupBinTCP.
// docs/gateway.md describes the protocol as its users see it.
//
// A Server turns messages into commands for an Exchange. The exchange journals
// them, asks its Ledger which to apply and how to word each notice, and stores
// the results as one numbered stream for each account. A connection reads that
// stream at its own pace, so the gateway queues no notices. A Client is the
// other end.
package gateway

import (
	"context"
	"errors"
	"time"

	"github.com/kehai/kehai/book/order"
)

// Exchange is what a Server needs. Its methods are called from many goroutines,
// and those that block must return once ctx is done.
type Exchange interface {
	// Submit queues the commands of one account in order, and blocks while the
	// queue is full. It may change them, and keeps a copy. Those of a session that
	// has ended are dropped: their order numbers mean nothing in the next.
	Submit(ctx context.Context, session string, commands []order.Command) error
	// Session returns the name of the current session, of 1 to 10 ASCII
	// characters, the number of the account's first message in it, and the number
	// of its next. An empty name has logins refused.
	Session(account order.Account) (name string, first, next uint64)
	// Notices blocks until the account has a message numbered from, emits a
	// bounded run of messages starting there, and returns. emit copies the message
	// and never blocks. Once the session is over and has no such message, Notices
	// returns ErrSessionEnded.
	Notices(ctx context.Context, account order.Account, session string, from uint64, emit func(message []byte) error) error
}

// ErrSessionEnded says that a session is over and all its messages have been read.
var ErrSessionEnded = errors.New("the session has ended")

// SoupBinTCP's usual times.
const (
	defaultHeartbeat    = time.Second
	defaultIdleTimeout  = 15 * time.Second
	defaultLoginTimeout = 30 * time.Second
)

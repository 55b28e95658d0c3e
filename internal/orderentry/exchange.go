// Package orderentry is the exchange's side of the order gateway: it takes orders and gives
// notices as OUCH over SoupBinTCP. docs/gateway.md describes the protocol as its users see it.
//
// A Server turns messages into commands for an Exchange. The exchange journals
// them, asks its Ledger which to apply and how to word each notice, and stores
// the results as one numbered stream for each account. A connection reads that
// stream at its own pace, so the gateway queues no notices. gateway.Client is the
// other end.
package orderentry

import (
	"context"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// Exchange is what a Server needs. Its methods are called from many goroutines,
// and those that block must return once ctx is done.
type Exchange interface {
	// Submit queues the commands of one account in order, and blocks while the
	// queue is full. It may change them, and keeps a copy. Those of a session that
	// has ended are dropped: their order numbers mean nothing in the next.
	// It returns gateway.ErrCannotOrder for an account that may only read.
	Submit(ctx context.Context, session string, commands []order.Command) error
	// Sessions lists the sessions in which the account's messages can be read,
	// oldest first. The last is the current one. An empty list has logins refused.
	Sessions(account order.Account) []Session
	// Notices blocks until the account has a message numbered from, emits a
	// bounded run of messages starting there, and returns. emit copies the message
	// and never blocks. Once the session is over and has no such message, Notices
	// returns gateway.ErrSessionEnded.
	Notices(ctx context.Context, account order.Account, session string, from uint64, emit func(message []byte) error) error
}

// Session is an account's stream in one session.
type Session struct {
	Name        string    // 1 to 10 ASCII characters; a later session's sorts later
	Date        spec.Date // its trading day
	First, Next uint64    // the number of its first message, and the one after its last so far
}

// defaultLoginTimeout is SoupBinTCP's usual time.
const defaultLoginTimeout = 30 * time.Second

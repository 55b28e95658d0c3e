package orderentry

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
)

// Ledger applies OUCH's token rules and words the notices. It is a state
// machine for the goroutine that owns the books: for each command in turn, call
// Admit, apply the command if it is admitted, and call AppendNotice for every
// notice. Do the same in replay. On TSE a session starts with a new Ledger.
type Ledger struct {
	accounts []tokens // by order.Account
	pts      *ptsDay  // nil for TSE
}

// tokens is what the ledger knows of one account.
type tokens struct {
	last     uint64 // the highest token used
	previous uint64 // the one before, for a Replace that turns out not to use its own
	numbered bool   // the latest plain order named its book as OUCH 1.11 does
	// switches holds the tokens at which the account's orders changed form, the
	// first to plain. As tokens only rise, this gives every order's form without
	// a table of orders.
	switches []uint64
}

// maxSwitches bounds the memory of an account that keeps changing form. Beyond
// it, the oldest plain orders get extended notices.
const maxSwitches = 4096

// NewLedger returns a ledger in which no token has been used.
func NewLedger() *Ledger { return &Ledger{} }

// Admit reports whether a command is to be applied. One whose token is not above
// all that its account has used is not, and gets no answer: so a client may
// resend anything. A command that did not come through a Server is always admitted.
func (l *Ledger) Admit(c *order.Command) bool {
	f, token := memoOf(c).form(), c.ID
	switch {
	case f == formExtended && memoOf(c).number() != 0:
		token = memoOf(c).number()
	case !f.isPlain() || c.Action == order.Cancel:
		return true
	case c.Action == order.Amend:
		token = c.NewID
	}
	account := l.account(c.Account)
	if token <= account.last {
		return false
	}
	account.previous, account.last = account.last, token
	if c.Action == order.New && f.isPlain() {
		account.numbered = f == formPlainNumber
	}
	if f.isPlain() != (len(account.switches)%2 == 1) {
		if len(account.switches) == maxSwitches {
			account.switches = slices.Delete(account.switches, 0, 2)
		}
		account.switches = append(account.switches, token)
	}
	return true
}

func (l *Ledger) account(account order.Account) *tokens {
	if missing := int(account) + 1 - len(l.accounts); missing > 0 {
		l.accounts = append(l.accounts, make([]tokens, missing)...)
	}
	return &l.accounts[account]
}

// isPlain reports whether a token came in a plain message.
func (t *tokens) isPlain(token uint64) bool {
	passed, found := slices.BinarySearch(t.switches, token)
	if found {
		passed++
	}
	return passed%2 == 1
}

// release makes the latest token unused again.
func (t *tokens) release(token uint64) {
	if token != t.last {
		return
	}
	t.last = t.previous
	if n := len(t.switches); n > 0 && t.switches[n-1] == token {
		t.switches = t.switches[:n-1]
	}
}

// A stored ledger is its version (1 byte) and then, for each account that has
// used a token, in rising order: account (2), last (8), previous (8), numbered
// (1), the count of switches (2), and the switches (8 each). All are big-endian.
const (
	ledgerVersion = 1
	accountBytes  = 21
)

var errDamagedLedger = errors.New("the stored gateway ledger is damaged")

// MarshalBinary returns the ledger's state, for a checkpoint.
func (l *Ledger) MarshalBinary() ([]byte, error) {
	data := []byte{ledgerVersion}
	for i, t := range l.accounts {
		if t.last == 0 {
			continue
		}
		data = be.AppendUint64(be.AppendUint64(be.AppendUint16(data, uint16(i)), t.last), t.previous)
		data = be.AppendUint16(append(data, flagIf(t.numbered, 1)), uint16(len(t.switches)))
		for _, token := range t.switches {
			data = be.AppendUint64(data, token)
		}
	}
	return data, nil
}

// UnmarshalBinary replaces the ledger's state. On an error it changes nothing.
func (l *Ledger) UnmarshalBinary(data []byte) error {
	if len(data) == 0 {
		return errDamagedLedger
	}
	if data[0] != ledgerVersion {
		return fmt.Errorf("the stored gateway ledger has version %d, and this program reads %d: use the release that wrote it", data[0], ledgerVersion)
	}
	loaded := Ledger{pts: l.pts}
	for data = data[1:]; len(data) > 0; {
		if len(data) < accountBytes {
			return errDamagedLedger
		}
		account, numbered, count := be.Uint16(data), data[18], int(be.Uint16(data[19:]))
		t := tokens{last: be.Uint64(data[2:]), previous: be.Uint64(data[10:]), numbered: numbered == 1}
		data = data[accountBytes:]
		if int(account) < len(loaded.accounts) || t.last == 0 || numbered > 1 || count > min(maxSwitches, len(data)/8) {
			return errDamagedLedger
		}
		for range count {
			t.switches, data = append(t.switches, be.Uint64(data)), data[8:]
		}
		*loaded.account(order.Account(account)) = t
	}
	*l = loaded
	return nil
}

func flagIf(set bool, flag uint8) uint8 {
	if set {
		return flag
	}
	return 0
}

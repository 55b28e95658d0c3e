package exchange

import (
	"fmt"
	"math"

	"github.com/kehai/kehai/book/order"
)

// Source is where an account's orders come from. The values are stored.
type Source string

// The sources of orders.
const (
	Login     Source = "login"
	DropCopy  Source = "drop-copy" // a login that sends none
	OrderFile Source = "file"
	Flow      Source = "flow"
)

// operatorAccount marks the rejection of an operator's action. It is in no roster.
const operatorAccount order.Account = math.MaxUint16

// Account is a source of orders with order numbers of its own.
type Account struct {
	Number          order.Account     `json:"number"`
	Source          Source            `json:"source"`
	Name            string            `json:"name"`
	Participant     order.Participant `json:"participant"`
	ParticipantName string            `json:"participant_name"`
}

// Declarer returns an account, and has the next batch declare it if it is new.
type Declarer func(source Source, name, participant string) (Account, error)

type accountKey struct {
	source            Source
	name, participant string
}

// roster numbers the day's accounts and participants in the order in which they appear.
type roster struct {
	accounts     []Account
	byKey        map[accountKey]order.Account
	participants map[string]order.Participant
}

// find returns the account, and numbers it if it is new.
func (r *roster) find(source Source, name, participantName string) (account Account, isNew bool, err error) {
	key := accountKey{source, name, participantName}
	if number, known := r.byKey[key]; known {
		return r.accounts[number], false, nil
	}
	if len(r.accounts) == math.MaxUint16 {
		return Account{}, false, fmt.Errorf("cannot add %q: a day has room for %d accounts", name, math.MaxUint16)
	}
	if r.byKey == nil {
		r.byKey, r.participants = map[accountKey]order.Account{}, map[string]order.Participant{}
	}
	participant, known := r.participants[participantName]
	if !known {
		participant = order.Participant(len(r.participants))
		r.participants[participantName] = participant
	}
	account = Account{order.Account(len(r.accounts)), source, name, participant, participantName}
	r.accounts, r.byKey[key] = append(r.accounts, account), account.Number
	return account, true, nil
}

// restore takes an account as it was stored.
func (r *roster) restore(stored Account) error {
	account, _, err := r.find(stored.Source, stored.Name, stored.ParticipantName)
	if err == nil && account != stored {
		err = fmt.Errorf("account %q is stored out of order", stored.Name)
	}
	return err
}

package server

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/kehai/kehai/book/order"
)

func TestSendersTakeTurnsAtAFullInbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newInbox(4, nil)
		for account := range order.Account(3) {
			go func() {
				for range 6 {
					assert.NoError(t, b.put(t.Context(), nil, []order.Command{{Account: account}}))
				}
			}()
			synctest.Wait()
		}
		var accounts []order.Account
		for b.batchCommands = 1; len(accounts) < 18; synctest.Wait() {
			accounts = append(accounts, b.take(nil)[0].Account)
		}
		assert.Equal(t, []order.Account{0, 0, 0, 0, 0, 1, 2, 0, 1, 2, 1, 2, 1, 2, 1, 2, 1, 2}, accounts)
	})
}

package config

import "github.com/kehai/kehai/book/order"

var selfTrades = map[string]order.SelfTrade{
	"": 0, "none": 0, "cancel-resting": order.CancelResting, "cancel-incoming": order.CancelIncoming, "cancel-both": order.CancelBoth,
}

// Prevention returns what a valid account's SelfTrade stands for.
func (a *Account) Prevention() order.SelfTrade { return selfTrades[a.SelfTrade] }

package orderfile

import (
	"math"
	"strconv"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

const (
	columnTime = iota
	columnAction
	columnID
	columnParticipant
	columnIssue
	columnSide
	columnPrice
	columnQuantity
	columnCondition
	columnShort
	columnMinQuantity
	columnSelfTrade
	columnLargeValue
)

var columns = []table.Column{
	columnTime:        {Name: "time", Aliases: []string{"timestamp", "datetime", "時刻", "時間", "日時"}},
	columnAction:      {Name: "action", Aliases: []string{"操作"}},
	columnID:          {Name: "id", Aliases: []string{"order_id", "注文番号"}},
	columnParticipant: {Name: "participant", Aliases: []string{"参加者"}},
	columnIssue:       {Name: "issue", Aliases: []string{"code", "issue_code", "symbol", "ticker", "コード", "銘柄コード"}},
	columnSide:        {Name: "side", Aliases: []string{"売買", "売買区分"}},
	columnPrice:       {Name: "price", Aliases: []string{"値段", "価格"}},
	columnQuantity:    {Name: "quantity", Aliases: []string{"qty", "数量", "株数"}},
	columnCondition:   {Name: "condition", Aliases: []string{"執行条件"}},
	columnShort:       {Name: "short", Aliases: []string{"空売り"}},
	columnMinQuantity: {Name: "min_quantity", Aliases: []string{"minimum_quantity", "min_qty", "最低数量"}},
	columnSelfTrade:   {Name: "self_trade"},
	columnLargeValue:  {Name: "large_value"},
}

// vocabulary is the words that a column takes, as table.Reader.Word gives them.
type vocabulary[T ~uint8 | bool] struct {
	column int
	advice string
	words  map[string]T
}

func (v *vocabulary[T]) read(rows *table.Reader) (T, error) {
	value, known := v.words[rows.Word(v.column)]
	if !known {
		return value, rows.Errorf(v.column, "is not understood: write %s", v.advice)
	}
	return value, nil
}

var sides = vocabulary[spec.Side]{columnSide, "buy or sell", map[string]spec.Side{
	"buy": spec.Buy, "b": spec.Buy, "買": spec.Buy, "買い": spec.Buy,
	"sell": spec.Sell, "s": spec.Sell, "売": spec.Sell, "売り": spec.Sell,
}}

var conditions = vocabulary[spec.Condition]{columnCondition, "on-open, on-close, funari, ioc, fok, post-only, none or nothing", map[string]spec.Condition{
	"": spec.Day, "none": spec.Day, "day": spec.Day, "なし": spec.Day,
	"on-open": spec.OnOpen, "寄付": spec.OnOpen, "on-close": spec.OnClose, "引け": spec.OnClose,
	"funari": spec.Funari, "不成": spec.Funari, "ioc": spec.IOC, "fok": spec.FOK, "post-only": spec.PostOnly,
}}

var shorts = vocabulary[order.Short]{columnShort, "short, exempt or nothing", map[string]order.Short{
	"": 0, "none": 0, "no": 0, "false": 0,
	"short": order.ShortSale, "yes": order.ShortSale, "true": order.ShortSale, "exempt": order.ShortExempt,
}}

var selfTrades = vocabulary[order.SelfTrade]{columnSelfTrade, "cancel-resting, cancel-incoming, cancel-both or nothing", map[string]order.SelfTrade{
	"": 0, "none": 0, "no": 0, "false": 0,
	"cancel-resting": order.CancelResting, "cancel-incoming": order.CancelIncoming, "cancel-both": order.CancelBoth,
}}

var largeValues = vocabulary[bool]{columnLargeValue, "yes, no or nothing", map[string]bool{
	"": false, "none": false, "no": false, "false": false, "0": false, "yes": true, "true": true, "1": true,
}}

var actions = func() vocabulary[order.Action] {
	v := vocabulary[order.Action]{column: columnAction, words: map[string]order.Action{
		"新規": order.New, "訂正": order.Amend, "取消": order.Cancel,
	}}
	for number := range math.MaxUint8 {
		action := order.Action(number)
		if word := action.String(); word != strconv.Itoa(number) && action != order.Tick && action != order.LogOff {
			v.words[word] = action
			v.advice += ", " + word
		}
	}
	v.advice = "one of" + v.advice[1:]
	return v
}()

func readPrice(rows *table.Reader) (spec.Price, error) {
	switch rows.Word(columnPrice) {
	case "market", "mkt", "成行":
		return spec.Market, nil
	case "":
		return 0, rows.Errorf(columnPrice, "gives no price: write yen, or market")
	default:
		return rows.Price(columnPrice)
	}
}

func readMinQuantity(rows *table.Reader) (uint32, error) {
	shares, err := rows.Int(columnMinQuantity)
	if err == nil && (shares < 0 || shares > math.MaxUint32) {
		return 0, rows.Errorf(columnMinQuantity, "is out of range: write the least number of shares that may trade, or nothing")
	}
	return uint32(shares), err
}

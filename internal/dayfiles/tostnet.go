package dayfiles

import (
	"strconv"

	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// ToSTNeTName is the file of ToSTNeT's trades.
const ToSTNeTName = "tostnet.csv"

// It has editions of its own, as it comes hours after the auction market's files and is no correction of them.
var tostnetSeries = series{"tostnet-", []string{ToSTNeTName}}

// ToSTNeTFile returns tostnet.csv.
func ToSTNeTFile(trades tostnet.Trades) File {
	const hundredths = len("09:00:00.00")
	t := newTable(ToSTNeTName, "trade", "time", "code", "market", "price_code", "settlement", "price", "volume", "turnover")
	for i := range trades {
		trade := &trades[i]
		clock := trade.Time.String()
		t.row(strconv.Itoa(i+1), clock[:min(len(clock), hundredths)], trade.Issue.String(), trade.Market.String(), trade.PriceCode.String(),
			"T+"+strconv.Itoa(int(trade.SettlementDays)), trade.Price.String(), strconv.FormatInt(trade.Volume, 10), strconv.FormatInt(trade.Turnover, 10))
	}
	return t.file()
}

// PublishToSTNeT makes these the day's trades on ToSTNeT, and returns their edition.
func (f *Folder) PublishToSTNeT(date spec.Date, trades tostnet.Trades) (edition int, err error) {
	return f.publish(date, tostnetSeries, []File{ToSTNeTFile(trades)}, func(number int, _ *Manifest) Manifest { return Manifest{ToSTNeT: number} })
}

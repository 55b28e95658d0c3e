package desk

import (
	"bytes"
	"fmt"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/primary"
)

var opensAt = []parameter{optional("trading_from", "time", "注文受付・売買の開始", "Orders and trading from")}

// ptsForms is what a PTS shows in the place of forms, and its own action.
var ptsForms = map[string]form{
	"halt":          {"books", "板上の注文を失効させ、新規の注文を拒否します", anyIssue},
	"halt-news":     {"books", "会社情報の周知のため、板上の注文を失効させ、新規の注文を拒否します", anyIssue},
	"refuse-orders": {"books", "売買停止と同じく、板上の注文を失効させ、新規の注文を拒否します", anyIssue},
	"resume":        {"books", "注文を受け付け、直ちに売買を再開します", anyIssue},
	"delay-open":    {"day", "次のセッションの開始を予定より遅らせます", []parameter{required(opensAt[0])}},
	"outside-hours": {"day", "板上の注文を失効させ、新規の注文を受付時間外として拒否します", nil},
	"reboot":        {"day", "すべての注文を失効させ、新しい ITCH セッションで後ほど再開します。約定は有効です", opensAt},
	"reset-feed":    {"feed", "新しい ITCH セッションで、銘柄とすべての板を再配信します", nil},
	exchange.LoadPrimary: {"issues", "主市場の終値から、ナイトタイム・セッションと翌営業日の基準値段を設定します", []parameter{
		optional("files", "files", "終値のファイル（なければ設定 primary）", "A table of closes, in the place of the setting primary"),
	}},
}

// readPrimary takes the closes from the request's file, or else from where the settings say. A caller cannot name a path.
func (d *Desk) readPrimary(request *actionRequest) (warnings []string, err error) {
	day, source := d.Exchange.Listed().Day, d.Settings.PrimarySource()
	switch {
	case len(request.Files) > 1:
		return nil, refusef("give one table of closes")
	case len(request.Files) == 1 && day.IsPTS():
		file := request.Files[0]
		source.Path = fmt.Sprintf("%.100s", file.Name)
		request.Primary, warnings, err = source.ReadTable(primary.Day{Market: day.Market, Date: day.Date, Next: day.NextDate, Issues: day.Issues}, bytes.NewReader(file.Content))
	case source.Path == "" && day.IsPTS():
		return nil, refusef("the exchange has no --primary: give the primary market's ohlc.csv as a file")
	default:
		request.Primary, warnings, err = day.ReadPrimary(source)
	}
	if err != nil {
		return warnings, refusef("%v", err)
	}
	return warnings, nil
}

package incident

import (
	"fmt"
	"strings"

	"github.com/kehai/kehai/spec"
)

var crashNotices = [...]Draft{auctionMarket: {Detected, Text{
	"売買システムが停止し、再起動しました。受付済みの注文は有効です。相場情報はリセットし、板を再配信しました。",
	"The trading system stopped and has been restarted. Acknowledged orders stand. The feed has been reset, and the books sent again.",
}}, pts: {Detected, Text{
	"売買システムが停止し、再起動しました。約定は有効です。切断により失効した注文は、再接続のうえご確認ください。相場情報は新しいセッションで再配信しました。",
	"The trading system stopped and has been restarted. Trades stand. Please reconnect, and see which orders have expired with the connection. The feed has begun a new session.",
}}, tostnetAlone: {Detected, Text{
	"立会外取引のシステムが停止し、再起動しました。成立済みの売買は有効です。",
	"ToSTNeT's system stopped and has been restarted. Trades that were made stand.",
}}}

func stopNotice(stop State, m Market) Draft {
	switch {
	case stop == Failed:
		return Draft{Detected, Text{
			"売買システムに障害が発生したため、全銘柄の売買と注文受付を停止しています。影響範囲は確認中です。",
			"The trading system has failed. Trading in all issues is suspended, and orders are not accepted. The impact is being assessed.",
		}}
	case stop == Suspended && m.kind == pts:
		return Draft{Suspension, Text{
			"全銘柄の売買と注文受付を停止しています。板上の注文は失効しました。", "Trading in all issues is suspended, and orders are not accepted. Resting orders have expired.",
		}}
	case stop == Suspended:
		return Draft{Suspension, Text{"全銘柄の売買と注文受付を停止しています。", "Trading in all issues is suspended, and orders are not accepted."}}
	case stop == Halted:
		return Draft{Suspension, Text{"全銘柄の売買を停止しています。注文は受け付けています。", "Trading in all issues is halted. Orders are still accepted."}}
	case stop == Resuming && m.kind == pts:
		return Draft{ExpectedResumption, Text{"売買停止を解除しました。予定の時刻に売買を再開します。", "The suspension is lifted. Trading restarts at the time announced."}}
	case stop == Resuming:
		return Draft{ExpectedResumption, Text{
			"売買停止を解除しました。注文受付時間の後、板寄せにより売買を再開します。",
			"The suspension is lifted. Trading restarts by auction, after a period of order acceptance.",
		}}
	case m.scheduled() == Trading:
		return Draft{Resumed, Text{"売買を再開しました。", "Trading has resumed."}}
	default:
		return Draft{Resumed, Text{"売買システムは通常どおり稼働しています。次の立会は予定どおり行います。", "The trading system is running normally. The next session will be held as scheduled."}}
	}
}

func rebootNotice(m Market) Draft {
	const ja, en = "売買システムを再立ち上げしました。未約定の注文はすべて失効し、約定は有効です。", "The trading system has been rebooted. All resting orders are void, and trades stand. "
	if m.TradingFrom == spec.Never {
		ended := DayEnded(m.NextDayOpens).Text
		return Draft{NextDay, Text{ja + ended.JA, en + ended.EN}}
	}
	from, open := shortClock(m.OrdersFrom), shortClock(m.TradingFrom)
	if m.kind == pts {
		return Draft{Procedure, Text{
			fmt.Sprintf("%s%sに注文受付と売買を再開します。再接続のうえ、同時刻以降に注文を再発注してください。", ja, open),
			fmt.Sprintf("%sOrder acceptance and trading restart at %s JST. Please reconnect, and enter your orders again from then.", en, open),
		}}
	}
	return Draft{Procedure, Text{
		fmt.Sprintf("%s再接続のうえ、注文を再発注してください。注文受付は%sから、売買再開は%sです。", ja, from, open),
		fmt.Sprintf("%sPlease reconnect and enter your orders again. Orders are accepted from %s, and trading restarts at %s JST.", en, from, open),
	}}
}

// PollOpened tells participants to answer.
func PollOpened(deadline spec.Time) Draft {
	return Draft{Update, Text{
		fmt.Sprintf("売買再開について、取引参加者への意見聴取を行っています。回答期限は%sです。", shortClock(deadline)),
		fmt.Sprintf("Trading participants are being asked whether they can take part in a resumption. Answers are due by %s JST.", shortClock(deadline)),
	}}
}

// Scheduled tells when trading is expected to resume.
func Scheduled(ordersFrom, tradingFrom spec.Time) Draft {
	from, open := shortClock(ordersFrom), shortClock(tradingFrom)
	if ordersFrom == tradingFrom {
		return Draft{ExpectedResumption, Text{
			fmt.Sprintf("売買システムを再立ち上げのうえ、%sに注文受付と売買を再開する予定です。未約定の注文は失効します。", open),
			fmt.Sprintf("After a reboot, order acceptance and trading are expected to resume at %s JST. Resting orders will be void.", open),
		}}
	}
	return Draft{ExpectedResumption, Text{
		fmt.Sprintf("売買システムを再立ち上げのうえ、%sに注文受付を、%sに売買を再開する予定です。未約定の注文は失効します。", from, open),
		fmt.Sprintf("After a reboot, order acceptance is expected to resume at %s and trading at %s JST. Resting orders will be void.", from, open),
	}}
}

// DayEnded tells that there will be no more trading today.
func DayEnded(nextDayOpens spec.Time) Draft {
	date, open := nextDayOpens.Date(), shortClock(nextDayOpens)
	return Draft{NextDay, Text{
		fmt.Sprintf("本日の売買は再開しません。翌営業日（%v）は%sに売買を開始する予定です。", date, open),
		fmt.Sprintf("Trading will not resume today. On the next business day, %v, it is expected to open at %s JST.", date, open),
	}}
}

// ScheduleWithdrawn takes back what Scheduled has said.
var ScheduleWithdrawn = Draft{Update, Text{
	"お知らせした再立ち上げの予定は取りやめました。今後の予定は改めてお知らせします。", "The reboot that was announced has been called off. A further notice will follow.",
}}

func shortClock(t spec.Time) string { return strings.TrimSuffix(Clock(t), ":00") }

package desk

import (
	"net/http"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/web"
)

type parameter struct {
	Name     string        `json:"name"`
	Type     string        `json:"type"`
	Required bool          `json:"required"`
	Label    incident.Text `json:"label"`
}

func optional(name, kind, ja, en string) parameter {
	return parameter{Name: name, Type: kind, Label: incident.Text{JA: ja, EN: en}}
}

func required(p parameter) parameter { p.Required = true; return p }

var (
	issue       = optional("issue", "issue", "銘柄", "Issue")
	ordersFrom  = optional("orders_from", "time", "注文受付開始", "Orders from")
	tradingFrom = optional("trading_from", "time", "売買開始", "Trading from")
	issueFiles  = optional("files", "files", "銘柄ファイル", "Issue files")

	anyIssue   = []parameter{issue}
	oneIssue   = []parameter{required(issue)}
	errorTrade = []parameter{required(issue), required(optional("shares", "integer", "誤注文の約定株数", "Shares that the order has traded"))}
	whomToBan  = []parameter{optional("participant", "participant", "取引参加者", "Participant"), optional("login", "login", "ログイン", "Login")}
)

// form is what a page needs to know of an action, besides its effect in English.
type form struct {
	group, effect string
	parameters    []parameter
}

// forms has one for each of exchange.Actions.
var forms = map[string]form{
	"halt":          {"books", "売買を停止します。注文は引き続き受け付けます", anyIssue},
	"halt-news":     {"books", "会社情報の周知のため、売買を停止します", anyIssue},
	"disclose":      {"books", "会社情報の開示を記録します。15分後に売買停止が終了します", anyIssue},
	"refuse-orders": {"books", "売買を停止し、注文も受け付けません", anyIssue},
	"resume":        {"books", "注文を受け付け、板寄せで売買を再開します", anyIssue},
	"cancel-all":    {"books", "未約定の注文を失効させ、発注者に通知します", anyIssue},
	"cancel-trade": {"books", "約定を取り消し、その日のファイルを訂正します", []parameter{
		required(issue), required(optional("match", "integer", "約定番号", "Match ID or number")), optional("date", "date", "約定日", "Day of the trade"),
	}},

	"hold":            {"error", "誤注文が確認された銘柄の付合せを一時中断します", oneIssue},
	"halt-error":      {"error", "誤注文の約定が上場株式数の10%を超えた銘柄の売買を停止します", errorTrade},
	"apply-to-cancel": {"error", "取引参加者からの約定取消しの申請を記録します", errorTrade},
	"no-application":  {"error", "申請がないことを記録します。30分後に売買を再開します", oneIssue},
	"decide-cancel":   {"error", "申請を認めます。この銘柄は終日売買停止となります", oneIssue},
	"decide-stand":    {"error", "申請を認めません。30分後に売買を再開します", oneIssue},

	"delay-open":    {"day", "注文受付と売買の開始を予定より遅らせます", []parameter{ordersFrom, tradingFrom}},
	"outside-hours": {"day", "売買を停止し、注文を受付時間外として拒否します", nil},
	"ban":           {"day", "取引参加者またはログインの注文を拒否します", whomToBan},
	"unban":         {"day", "拒否していた取引参加者またはログインの注文を再び受け付けます", whomToBan},
	"disconnect":    {"day", "発注の接続をすべて切断し、ログインを拒否します", nil},
	"reconnect":     {"day", "取引参加者のログインを再び受け付けます", nil},
	"reboot": {"day", "すべての注文を失効させ、当日の立会を始めからやり直します。約定は有効です", []parameter{
		ordersFrom, tradingFrom, optional("withhold_clearing", "boolean", "気配クリアを配信しない", "Send no quote clearing"),
	}},

	"reset-feed":     {"feed", "通番を改め、すべての板を再配信します", nil},
	"multicast-off":  {"feed", "マルチキャストを止めます。売買、TCP、ファイルは継続します", nil},
	"multicast-on":   {"feed", "配信をリセットし、マルチキャストを再開します", nil},
	"backup":         {"feed", "Standard のすべての板をバックアップ電文で再配信します", nil},
	"all-day":        {"feed", "現時点までの値段を Standard の終日電文で配信します", nil},
	"send-reference": {"feed", "銘柄、基準値段、グループを再配信します", nil},

	"change-issues": {"issues", "当日の銘柄情報を変更し、臨時配信します", []parameter{
		issue, optional("name", "text", "銘柄名", "Name"), optional("base_price", "price", "基準値段", "Base price"),
		optional("tick_table", "integer", "呼値テーブル", "Tick table"), optional("unit", "integer", "売買単位", "Trading unit"), issueFiles,
	}},
	"load-issues": {"issues", "翌営業日以降の銘柄を検査し、登録します", []parameter{optional("date", "date", "適用日", "Day"), issueFiles}},
}

// formOf returns the form that has all that an action takes in any market.
func formOf(action string) (f form, known bool) {
	for _, table := range [...]map[string]form{forms, tostnetForms, ptsForms} {
		if f, known = table[action]; known {
			break
		}
	}
	return f, known
}

type listedAction struct {
	Action     string        `json:"action"`
	Group      string        `json:"group"`
	Effect     incident.Text `json:"effect"`
	Parameters []parameter   `json:"parameters"`
}

func (d *Desk) getActions(w http.ResponseWriter, _ *http.Request) {
	var actions []listedAction
	day := d.Exchange.Listed().Day
	for _, action := range day.Offered() {
		form, _ := formOf(action.Word)
		if own, differs := ptsForms[action.Word]; differs && day.IsPTS() {
			form = own
		} else if day.Feeds.OnlyToSTNeT() && action.Word == order.ResetFeed.String() {
			form.effect, action.Effect = "通番を改めて配信を続けます", "Go on from new numbers"
		}
		actions = append(actions, listedAction{action.Word, form.group, incident.Text{JA: form.effect, EN: action.Effect}, orEmpty(form.parameters)})
	}
	web.JSON(w, map[string][]listedAction{"actions": actions})
}

// orEmpty keeps null out of JSON.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

package desk

import (
	"bytes"
	"fmt"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/tostnet"
)

var tostnetMarket = []parameter{optional("market", "text", "市場 (single, basket, closing)", "Market (single, basket or closing)")}

// tostnetForms is forms for exchange.ToSTNeTActions.
var tostnetForms = map[string]form{
	exchange.ToSTNeTTrade: {"tostnet", "立会外の売買を成立させます。同じIDを再送しても二重には成立しません", []parameter{
		required(optional("id", "text", "ID", "ID")), optional("participant", "participant", "取引参加者", "Participant"),
		optional("kind", "text", "種別 (single, basket, previous-close, morning-close, close)", "Kind ("+tostnet.TradeKinds+")"),
		issue, optional("price", "price", "値段", "Price"), optional("shares", "integer", "株数", "Shares"),
		optional("settlement", "text", "決済日 (T+2)", "Settlement (T+2)"), optional("files", "files", "バスケットのファイル", "A basket's file"),
	}},
	exchange.ToSTNeTHalt:    {"tostnet", "銘柄の立会外の売買を停止します", oneIssue},
	exchange.ToSTNeTResume:  {"tostnet", "銘柄の立会外の売買を再開します。立会の売買停止中も再開します", oneIssue},
	exchange.ToSTNeTSuspend: {"tostnet", "立会外の市場を一つ、またはすべて中断します", tostnetMarket},
	exchange.ToSTNeTReopen:  {"tostnet", "立会外の市場の中断を解除します", tostnetMarket},
}

// readBasket takes a trade's legs from its file, if it has one.
func (d *Desk) readBasket(request *actionRequest) (warnings []string, err error) {
	if len(request.Files) == 0 {
		return nil, nil
	}
	if len(request.Files) > 1 || request.Basket != nil {
		return nil, refusef("give a basket once: as a list, or as one file")
	}
	file, limits := request.Files[0], tostnet.Limits(d.Settings.Limits.Table())
	legs, warnings, err := limits.ReadBasket(fmt.Sprintf("%.100s", file.Name), bytes.NewReader(file.Content))
	if err != nil {
		return warnings, refusef("%v", err)
	}
	request.SetBasket(legs)
	return warnings, nil
}

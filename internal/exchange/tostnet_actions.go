package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// The words of the operator's actions on ToSTNeT.
const (
	tostnetPrefix  = "tostnet-"
	ToSTNeTTrade   = tostnetPrefix + "trade"
	ToSTNeTHalt    = tostnetPrefix + string(tostnet.Halt)
	ToSTNeTResume  = tostnetPrefix + string(tostnet.Resume)
	ToSTNeTSuspend = tostnetPrefix + string(tostnet.Suspend)
	ToSTNeTReopen  = tostnetPrefix + string(tostnet.Reopen)

	followPrices = "follow-prices"
)

// ToSTNeTTerms is the part of an Operation that only ToSTNeT's actions have, as people write it.
type ToSTNeTTerms struct {
	ID         string      `json:"id,omitempty"`
	Kind       string      `json:"kind,omitempty"`
	Price      string      `json:"price,omitempty"`
	Settlement string      `json:"settlement,omitempty"`
	Basket     []BasketLeg `json:"basket,omitempty"`
	Market     string      `json:"market,omitempty"`

	Prices []tostnet.Prices `json:"prices,omitempty"` // see FollowPrices
}

// BasketLeg is one issue of a basket.
type BasketLeg struct {
	Issue  spec.IssueCode `json:"issue"`
	Price  string         `json:"price"`
	Shares int64          `json:"shares"`
}

// SetBasket words the legs that a table gave.
func (t *ToSTNeTTerms) SetBasket(legs []tostnet.Leg) {
	t.Kind = cmp.Or(t.Kind, string(tostnet.Basket))
	for _, leg := range legs {
		t.Basket = append(t.Basket, BasketLeg{leg.Issue, leg.Price.String(), leg.Shares})
	}
}

// ToSTNeTActions lists what the operator can do on ToSTNeT.
func ToSTNeTActions() []Action {
	action := func(word, effect string) Action {
		return Action{Word: word, Effect: effect, check: (*Core).checkRequest, apply: (*Core).carryOutRequest}
	}
	return []Action{
		action(ToSTNeTTrade, "Make a trade on ToSTNeT; the same ID again is not a second trade"),
		action(ToSTNeTHalt, "Halt an issue on ToSTNeT"),
		action(ToSTNeTResume, "Let an issue trade on ToSTNeT, also during the auction market's halt"),
		action(ToSTNeTSuspend, "Suspend one of ToSTNeT's markets, or all three"),
		action(ToSTNeTReopen, "End such a suspension"),
	}
}

// IsToSTNeT reports whether the operation is one of the ToSTNeTActions.
func (op *Operation) IsToSTNeT() bool { return strings.HasPrefix(op.Action, tostnetPrefix) }

// FollowPrices returns the operation that stores what is new among the prices
// of an auction market that runs elsewhere, or nil if nothing is.
func (c *Core) FollowPrices(all []tostnet.Prices) *Operation {
	if news := c.tostnet.News(all); len(news) > 0 {
		return &Operation{Action: followPrices, ToSTNeTTerms: ToSTNeTTerms{Prices: news}}
	}
	return nil
}

// onFeed is the actions that mean something without an auction market.
var onFeed = []string{order.ResetFeed.String(), order.MulticastOff.String(), order.MulticastOn.String()}

// checkToSTNeT is check for the operations that it concerns. For any other it returns nothing.
func (c *Core) checkToSTNeT(op *Operation) (*Action, error) {
	actions := ToSTNeTActions()
	switch at := slices.IndexFunc(actions, func(a Action) bool { return a.Word == op.Action }); {
	case at >= 0:
		return &actions[at], actions[at].check(c, op)
	case !c.onlyToSTNeT || slices.Contains(onFeed, op.Action):
		return nil, nil
	case op.Action == followPrices:
		return &Action{apply: func(c *Core, op *Operation) { c.tostnet.Follow(c.now, op.Prices) }}, nil
	default:
		return nil, fmt.Errorf("this process runs only ToSTNeT: give %.40q to the auction market, or use %s or %s", op.Action, ToSTNeTHalt, ToSTNeTSuspend)
	}
}

func (c *Core) checkRequest(op *Operation) error {
	if c.tostnet == nil {
		return errors.New("ToSTNeT is off on this day: add tostnet to the setting feeds, or run serve --market tostnet")
	}
	r, err := op.request()
	if err != nil {
		return err
	}
	if refusal := c.tostnet.Check(c.now, r).Refusal; refusal != nil {
		return refusal
	}
	return nil
}

func (c *Core) carryOutRequest(op *Operation) {
	r, _ := op.request() // it has been checked
	c.tostnetOutcome = c.tostnet.Apply(c.now, r)
}

func (op *Operation) request() (r *tostnet.Request, err error) {
	r = &tostnet.Request{Kind: tostnet.Kind(strings.TrimPrefix(op.Action, tostnetPrefix)), Legs: []tostnet.Leg{{Issue: op.Issue}}}
	if op.Action != ToSTNeTTrade {
		r.Market, err = tostnet.ParseMarket(op.Market)
		return r, err
	}
	r = &tostnet.Request{Kind: tostnet.Single, ID: op.ID, Participant: op.Participant}
	legs := []BasketLeg{{op.Issue, op.Price, op.Shares}}
	if len(op.Basket) > 0 {
		if legs[0] != (BasketLeg{}) {
			return nil, errors.New("give either a basket, or an issue with its price and quantity")
		}
		r.Kind, legs = tostnet.Basket, op.Basket
	}
	switch r.Kind = cmp.Or(tostnet.Kind(op.Kind), r.Kind); {
	case op.ID == "":
		return nil, errors.New("give the trade an ID of your own, so that a repeat is not a second trade")
	case !r.Kind.IsTrade():
		return nil, fmt.Errorf("%.40q is not a kind of trade: write %s", op.Kind, tostnet.TradeKinds)
	}
	for _, given := range legs {
		leg := tostnet.Leg{Issue: given.Issue, Shares: given.Shares}
		if given.Price != "" {
			if leg.Price, err = spec.ParsePrice(given.Price); err != nil {
				return nil, err
			}
		}
		r.Legs = append(r.Legs, leg)
	}
	r.SettlementDays, err = tostnet.ParseSettlement(op.Settlement)
	return r, err
}

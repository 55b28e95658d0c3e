package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/gateway"
)

// ouchSituation begins with another participant's offer of 300 shares at 1,001 yen.
type ouchSituation struct {
	name    string
	account config.Account
	send    []ouchRequest
	want    []string
}

func ouchSituations() []ouchSituation {
	type (
		send  = []ouchRequest
		want  = []string
		enter = ouch.Enter
	)
	buy := func(token, quantity uint32, price ouch.Price, changes ...func(*enter)) *enter {
		return ouchOrder(token, ouch.Buy, quantity, price, changes...)
	}
	atLeast := func(shares uint32) func(*enter) {
		return func(m *enter) { m.TimeInForce, m.MinQuantity = ouch.Immediate, shares }
	}
	postOnly, replace := func(m *enter) { m.Display = 'P' }, ouchReplace
	restricted := func(m *enter) { m.Book = ouch.Book([]byte("130A")) }
	cancel := func(token uint32) *ouch.Cancel { return &ouch.Cancel{Token: token, Quantity: 7} }
	resting, partFilled := buy(1, 500, 9900), buy(1, 500, 10010)
	filled := func(then ...string) want { return append(want{"A 1 500 L", "E 1 300@10010 R"}, then...) }
	meetOwn := send{ouchOrder(1, ouch.Sell, 100, 10000), buy(2, 500, 10010)}
	met := func(then ...string) want { return append(want{"A 1 100 L", "A 2 500 L"}, then...) }

	all := []ouchSituation{
		{name: "tokens out of sequence", send: send{buy(5, 100, 9900), buy(5, 100, 9900), buy(4, 100, 9900), replace(5, 5, 200, 9900)}, want: want{"A 5 100 L"}},
		{name: "a rejection uses its token", send: send{buy(1, 1, 9900), resting}, want: want{"J 1 Z"}},
		{name: "immediate, no fill", send: send{buy(1, 100, 9900, atLeast(0))}, want: want{"A 1 100 D"}},
		{name: "immediate, part filled", send: send{buy(1, 500, 10010, atLeast(0))}, want: filled("C 1 200 I")},
		{name: "minimum met", send: send{buy(1, 500, 10010, atLeast(300))}, want: filled("C 1 200 I")},
		{name: "minimum missed", send: send{buy(1, 500, 10010, atLeast(400))}, want: want{"A 1 500 D"}},
		{name: "fill or kill", send: send{buy(1, 400, 10010, atLeast(400)), buy(2, 300, 10010, atLeast(300))}, want: want{"A 1 400 D", "A 2 300 L", "E 2 300@10010 R"}},
		{name: "post-only", send: send{buy(1, 100, 10010, postOnly), buy(2, 100, 10000, postOnly), cancel(2)}, want: want{"A 1 100 D", "A 2 100 L", "C 2 100 U"}},
		{name: "cancel of no live order", send: send{cancel(1), resting, cancel(1), cancel(1)}, want: want{"A 1 500 L", "C 1 500 U"}},
		{name: "replace of no live order", send: send{replace(9, 1, 100, 9900), resting}, want: want{"A 1 500 L"}},
		{name: "replace raises", send: send{resting, replace(1, 2, 900, 9901), cancel(1), cancel(2)}, want: want{"A 1 500 L", "U 1>2 900 L", "C 2 900 U"}},
		{name: "replace counts the chain's fills", send: send{partFilled, replace(1, 2, 500, 9900), replace(2, 3, 400, 9900)}, want: filled("U 1>2 200 L", "U 2>3 100 L")},
		{name: "replace to the fills", send: send{partFilled, replace(1, 2, 300, 9900), cancel(2)}, want: filled("U 1>2 0 D")},
		{name: "replace to no fills", send: send{resting, replace(1, 2, 0, 9900), buy(2, 100, 9900)}, want: want{"A 1 500 L", "U 1>2 0 D"}},
		{name: "replace to nothing after a fill", send: send{partFilled, replace(1, 2, 0, 9900)}, want: filled("C 1 200 U")},
		{name: "enter for nothing", send: send{buy(1, 0, 9900)}, want: want{"J 1 Z"}},
		{name: "replace below the fills", send: send{partFilled, replace(1, 2, 200, 9900), buy(2, 100, 9900)}, want: filled("C 1 200 U", "A 2 100 L")},
		{
			name: "replace as immediate", want: want{"A 1 500 L", "U 1>2 500 L", "E 2 300@10010 R", "C 2 200 I"},
			send: send{resting, replace(1, 2, 500, 10010, func(m *ouch.Replace) { m.TimeInForce = ouch.Immediate })},
		},
		{
			name: "replace as post-only", want: want{"A 1 500 L", "U 1>2 500 D"},
			send: send{resting, replace(1, 2, 500, 10010, func(m *ouch.Replace) { m.Display = 'P' }), cancel(2)},
		},
		{
			name: "replace of a short sale", want: want{"A 1 100 L", "C 1 100 i"},
			send: send{ouchOrder(1, ouch.SellShort, 100, 10001, restricted), replace(1, 2, 100, 10000)},
		},
		{name: "exempt short sale", send: send{ouchOrder(1, ouch.SellShortExempt, 100, 10000, restricted)}, want: want{"A 1 100 L"}},
		{name: "large value", account: config.Account{LargeValue: true}, send: send{buy(1, 200_000, 9900)}, want: want{"A 1 200000 L"}},
		{name: "self-trade allowed", send: meetOwn, want: met("E 1 100@10000 A", "E 2 100@10000 R", "E 2 300@10010 R")},
		{name: "cancel-resting", account: config.Account{SelfTrade: "cancel-resting"}, send: meetOwn, want: met("D 1 100 M 100@10000 A", "E 2 300@10010 R")},
		{name: "cancel-incoming", account: config.Account{SelfTrade: "cancel-incoming"}, send: meetOwn, want: met("D 2 500 M 100@10000 R")},
		{name: "cancel-both", account: config.Account{SelfTrade: "cancel-both"}, send: meetOwn, want: met("D 1 100 M 100@10000 A", "D 2 500 M 100@10000 R")},
	}
	for _, fault := range []struct {
		letter string
		spoil  func(*enter)
		term   bool // a Replace has the field too
	}{
		{"X", func(m *enter) { m.Price = 0 }, true},
		{"X", func(m *enter) { m.Price = 1<<32 - 1 }, true},
		{"X", func(m *enter) { m.Price = 13001 }, true},
		{"Z", func(m *enter) { m.Quantity = 150 }, true},
		{"Z", func(m *enter) { m.Quantity = 500_100 }, true},
		{"Z", func(m *enter) { m.Quantity = 4_000_000_000 }, true},
		{"N", func(m *enter) { m.MinQuantity = 100 }, true},
		{"N", atLeast(600), true},
		{"Y", func(m *enter) { m.TimeInForce = 60 }, true},
		{"D", func(m *enter) { m.Display = 'Q' }, true},
		{"D", func(m *enter) { m.Display, m.TimeInForce = 'P', ouch.Immediate }, true},
		{"V", func(m *enter) { m.Quantity = 200_000 }, true},
		{"i", func(m *enter) { m.Side, m.Book = ouch.SellShort, ouch.Book([]byte("130A")) }, false},
		{"R", inGroup("NGHT"), false},
		{"G", func(m *enter) { m.Margin = '6' }, false},
		{"O", func(m *enter) { m.Side = 'Q' }, false},
		{"O", func(m *enter) { m.Capacity = ' ' }, false},
		{"O", func(m *enter) { m.Class = '2' }, false},
		{"S", func(m *enter) { m.Book = ouch.Book([]byte("9999")) }, false},
		{"L", func(m *enter) { m.Firm = 77 }, false},
		{"c", inGroup("DAYX"), false},
		{"c", inGroup("\x00\x00\x00\x00"), false},
	} {
		bad := buy(1, 500, 9900, fault.spoil)
		all = append(all, ouchSituation{name: "enter " + fault.letter, send: send{bad}, want: want{"J 1 " + fault.letter}})
		if fault.term {
			change := &ouch.Replace{
				Token: 1, NewToken: 2, Quantity: bad.Quantity, Price: bad.Price, TimeInForce: bad.TimeInForce, Display: bad.Display, MinQuantity: bad.MinQuantity,
			}
			all = append(all, ouchSituation{
				name: "replace " + fault.letter, send: send{resting, change, change, buy(2, 100, 9900)},
				want: want{"A 1 500 L", "C 1 500 " + fault.letter, "A 2 100 L"},
			})
		}
	}
	return all
}

func (r *rig) awaitResting(want int) {
	r.t.Helper()
	require.Eventually(r.t, func() bool {
		resting := -1
		return r.Do(r.ctx, func(e *exchange.Engine) { resting = e.Resting() }) == nil && resting == want
	}, 10*time.Second, time.Millisecond)
}

func TestOUCHSituationsAndReasons(t *testing.T) {
	situations := ouchSituations()
	r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()), func(o *Options) {
		for i, s := range situations {
			s.account.User, s.account.Password, s.account.Participant = fmt.Sprint("u", i), "kehai2", "Z"
			o.Settings.Accounts = append(o.Settings.Accounts, s.account)
		}
	})
	for i, s := range situations {
		other, p := r.ouchLogIn("demo2", 0), r.ouchLogIn(fmt.Sprint("u", i), 0)
		other.write(ouchOrder(uint32(i+1), ouch.Sell, 300, 10010))
		for other.words()[0] != 'A' { // past the end of its last order
			continue
		}
		p.write(s.send...)
		assert.Equal(t, s.want, p.rest(), s.name)
		require.NoError(t, p.Close())
		require.NoError(t, other.Close())
		r.awaitResting(0)
	}
}

func TestOUCHEchoesBothFormsPastMidnight(t *testing.T) {
	const now, firstNumber = 25*time.Hour + 30*time.Minute, 30_000_000_001
	r := newRig(t, now, 0, ouchMarket(rules.PTSJ()))
	p, night := r.ouchLogIn("demo2", 0), inGroup("NGHT")
	numbered := ouchOrder(1, ouch.SellShort, 200, 10005, night, func(m *ouch.Enter) { m.Book, m.Display = ouch.Book{0, 0, 0x65, 0x4f}, 'P' })
	text := ouchOrder(2, ouch.Buy, 200, 9900, night, func(m *ouch.Enter) { m.TimeInForce, m.MinQuantity = ouch.Immediate, 100 })
	echo := func(m *ouch.Enter, number uint64, state byte) ouchRequest {
		return &ouch.Accepted{
			Timestamp: uint64(now), Token: m.Token, ClientRef: m.ClientRef, Side: m.Side, Quantity: m.Quantity, Book: m.Book, Group: m.Group,
			Price: m.Price, TimeInForce: m.TimeInForce, Display: m.Display, Capacity: m.Capacity, OrderNumber: number,
			MinQuantity: m.MinQuantity, State: state, Class: m.Class, Margin: m.Margin,
		}
	}
	p.write(numbered, text, ouchReplace(1, 3, 100, 10005), ouchOrder(4, ouch.Buy, 100, 9900))
	for _, want := range []ouchRequest{
		echo(numbered, firstNumber, ouch.Live), echo(text, 10_000_000_001, ouch.Dead),
		&ouch.Replaced{
			Timestamp: uint64(now), Token: 3, PreviousToken: 1, Side: ouch.SellShort, Quantity: 100, Book: numbered.Book, Group: numbered.Group,
			Price: 10005, TimeInForce: ouch.Day, Display: ' ', OrderNumber: firstNumber + 1, State: ouch.Live,
		},
		&ouch.Rejected{Timestamp: uint64(now), Token: 4, Reason: ouch.ReasonNotNow},
	} {
		require.Equal(t, want.Append(nil), p.packet().Payload())
	}
	require.Equal(t, []string{"demo2#3 amended open 1 executed 0"}, r.statuses("demo2", 0))
	require.Equal(t, []string{"demo2#2 expired open 0 executed 0"}, r.statuses("demo2", 2))

	end := r.options.Day.Hours.End
	r.playUntil(friday.At(end))
	require.Equal(t, (&ouch.Canceled{Timestamp: uint64(30 * time.Hour), Token: 3, Quantity: 100, Reason: 'R'}).Append(nil), p.packet().Payload())
	require.Equal(t, (&ouch.SystemEvent{Timestamp: uint64(end), Event: 'E'}).Append(nil), p.packet().Payload())
}

func TestOUCHGroupsOfEachMarket(t *testing.T) {
	for _, c := range []struct {
		market *rules.Market
		at     time.Duration
		want   []string
	}{
		{rules.PTSJ(), 16*time.Hour + 45*time.Minute, []string{"J 1 R", "J 2 R", "J 3 c", "J 4 c"}},
		{rules.PTSX(), 9 * time.Hour, []string{"J 1 c", "J 2 c", "A 3 100 L", "J 4 c"}},
		{rules.PTSU(), 9 * time.Hour, []string{"J 1 c", "J 2 c", "J 3 c", "A 4 100 L"}},
	} {
		p := newRig(t, c.at, 0, ouchMarket(c.market)).ouchLogIn("demo2", 0)
		for i, group := range []string{"DAY ", "NGHT", "DAYX", "DAYU"} {
			p.write(ouchOrder(uint32(i+1), ouch.Buy, 100, 10000, inGroup(group)))
		}
		assert.Equal(t, c.want, p.rest(), c.market.Continuous.Name)
	}
}

func TestOUCHUnderTheOperator(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()), withDropCopy)
	p, copies := r.ouchLogIn("demo2", 1), r.logInAs("copy", gateway.Login{})
	buy := func(token uint32) *ouch.Enter { return ouchOrder(token, ouch.Buy, 100, 9900) }
	p.write(buy(1))
	p.expect("S S", "A 1 100 L")
	r.do(exchange.Operation{Action: "halt"})
	p.write(buy(2))
	p.expect("C 1 100 S", "J 2 H")
	r.do(exchange.Operation{Action: "resume"})

	r.gateway.LimitRate(1)
	p.write(buy(3), buy(4), ouchReplace(3, 5, 200, 9900))
	p.expect("A 3 100 L", "J 4 F", "C 3 100 F")
	r.gateway.LimitRate(0)

	require.Equal(t, []gateway.Kind{gateway.KindCopy, gateway.KindMarket}, []gateway.Kind{r.receive(copies).Kind, r.receive(copies).Kind})

	p.write(buy(5))
	p.expect("A 5 100 L")
	r.do(exchange.Operation{Action: "reboot"})
	p.expect("C 5 100 S")
	p = r.ouchLogIn("demo2", 1)
	p.write(buy(5)) // tokens hold all day
	require.Equal(t, []string{"S S", "C 5 100 S"}, p.rest())
}

func TestOUCHKnowsNoExtension(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()))
	for _, m := range []ouchRequest{&ouch.ExtEnter{}, &ouch.ExtAmend{}, &ouch.ExtCancel{}, &ouch.ExtSync{}, &ouch.ExtAskOrders{}, &ouch.ExtAskSessions{}} {
		p := r.ouchLogIn("demo2", 0)
		p.write(m)
		want := fmt.Sprintf("unknown message %q: %v", m.Append(nil)[0], gateway.ErrPlainOnly)
		require.Equal(t, soup.Packet(soup.Append(nil, soup.TypeDebug, []byte(want))), p.packet())
	}
}

func TestOUCHOrdersEndWithTheConnection(t *testing.T) {
	for name, lose := range map[string]func(*rig, *ouchPeer){
		"closed":   func(r *rig, p *ouchPeer) { require.NoError(t, p.Close()); r.awaitResting(0) },
		"replaced": func(*rig, *ouchPeer) {},
		"operator": func(r *rig, _ *ouchPeer) {
			r.do(exchange.Operation{Action: exchange.Disconnect})
			r.awaitResting(0)
			r.do(exchange.Operation{Action: exchange.Reconnect})
		},
		"restart": func(r *rig, _ *ouchPeer) { require.NoError(t, r.Restart(r.ctx)); r.awaitResting(0) },
		"crash": func(r *rig, _ *ouchPeer) {
			require.NoError(t, r.Crash())
			require.NoError(t, r.Restart(r.ctx))
			r.awaitResting(0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()), func(o *Options) {
				o.Settings.Durability, o.Settings.BusyPoll = config.Sync, name == "replaced"
			})
			p := r.ouchLogIn("demo2", 0)
			p.write(ouchOrder(1, ouch.Buy, 100, 9900))
			p.expect("A 1 100 L")
			require.Len(t, r.statuses("demo2", 0), 1, "an inquiry's login comes and goes")
			r.awaitResting(1)
			lose(r, p)
			requireLoggedOff(r)
		})
	}
}

// requireLoggedOff follows one order, with token 1.
func requireLoggedOff(r *rig) {
	p := r.ouchLogIn("demo2", 3)
	p.write(ouchOrder(1, ouch.Buy, 100, 9900), ouchOrder(2, ouch.Buy, 200, 9900))
	require.Equal(r.t, []string{"C 1 100 L", "A 2 200 L"}, p.rest())
	r.awaitResting(1)
}

func TestOUCHOrdersEndWithTheLeader(t *testing.T) {
	c := startCluster(t, 0, func(_ int, o *Options) { ouchMarket(rules.PTSJ())(o) })
	first := c.leader()
	p := first.ouchLogIn("demo2", 0)
	p.write(ouchOrder(1, ouch.Buy, 100, 9900))
	p.expect("A 1 100 L")
	require.NoError(t, first.Crash())
	next := c.leader()
	next.awaitResting(0)
	requireLoggedOff(next)
}

func TestLogOffWaitsForRoomInTheQueue(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()))
	p := r.ouchLogIn("demo2", 0)
	p.write(ouchOrder(1, ouch.Buy, 100, 9900))
	p.expect("A 1 100 L")
	setCapacity := func(commands int) {
		r.inbox.mu.Lock()
		defer r.inbox.mu.Unlock()
		r.inbox.capacity = commands
		signal(r.inbox.room)
	}
	setCapacity(0)
	require.NoError(t, p.Close())
	require.Eventually(t, func() bool { return r.inbox.stalls.Load() > 0 }, 10*time.Second, time.Millisecond)
	setCapacity(1)
	requireLoggedOff(r)
}

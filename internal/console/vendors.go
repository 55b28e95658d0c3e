package console

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	mostVendors = 256
	// Of each vendor, so that a flood from one hides no other.
	mostRequests  = 32
	shownRequests = 100
	lossWindow    = time.Minute
)

// The verdicts on the last minute's losses.
const (
	lossNone     = "none"
	lossOne      = "one"      // a single vendor is asking
	lossSeveral  = "several"  // several are, each for packets of its own
	lossEveryone = "everyone" // most are asking for the same packets, which were lost before their paths part
)

// vendor is an address that has asked for packets or snapshots.
type vendor struct {
	Address   string    `json:"address"`
	Requests  uint64    `json:"requests"`
	Snapshots uint64    `json:"snapshots"`
	Failed    uint64    `json:"failed"`
	Packets   uint64    `json:"packets"` // resent, without those of snapshots
	Last      time.Time `json:"last"`

	latest []request // oldest first
}

type request struct {
	At       time.Time `json:"at"`
	Vendor   string    `json:"vendor"`
	Group    uint8     `json:"group"`
	Snapshot bool      `json:"snapshot"`
	Reboots  uint8     `json:"reboots"`
	First    uint64    `json:"first"`
	Packets  uint64    `json:"packets"`
	Complete bool      `json:"complete"`
	Shared   bool      `json:"shared"`           // another vendor asked for some of the same packets
	Stream   bool      `json:"stream,omitempty"` // a connection to ITCH over SoupBinTCP, which has ended
}

// vendors remembers who has asked the recovery services for what.
type vendors struct {
	mu        sync.Mutex
	byAddress map[string]*vendor
}

func (v *vendors) add(at time.Time, served resend.Served) {
	if served.Complete && !served.Snapshot && served.Packets == 0 {
		return // it only made sure that it lacks nothing
	}
	address, _, _ := net.SplitHostPort(served.Client.String())
	v.mu.Lock()
	defer v.mu.Unlock()
	asker := v.find(address)
	asker.Requests, asker.Last = asker.Requests+1, at
	switch {
	case !served.Complete:
		asker.Failed++
	case served.Snapshot:
		asker.Snapshots++
	default:
		asker.Packets += served.Packets
	}
	if len(asker.latest) == mostRequests {
		asker.latest = slices.Delete(asker.latest, 0, 1)
	}
	asker.latest = append(asker.latest, request{
		At: at, Vendor: address, Group: served.Group, Snapshot: served.Snapshot, Reboots: served.Reboots,
		First: uint64(served.First), Packets: served.Packets, Complete: served.Complete,
		Stream: feed.IsITCHGroup(served.Group) && !served.Snapshot && served.Client.Network() == "tcp",
	})
}

// find makes room for a new vendor by forgetting the one that has been quiet longest.
func (v *vendors) find(address string) *vendor {
	if known := v.byAddress[address]; known != nil {
		return known
	}
	if v.byAddress == nil {
		v.byAddress = map[string]*vendor{}
	} else if len(v.byAddress) == mostVendors {
		quietest := slices.MinFunc(slices.Collect(maps.Values(v.byAddress)), func(a, b *vendor) int { return a.Last.Compare(b.Last) })
		delete(v.byAddress, quietest.Address)
	}
	v.byAddress[address] = &vendor{Address: address}
	return v.byAddress[address]
}

// lossSummary names no vendor.
type lossSummary struct {
	Verdict string `json:"verdict"`
	Vendors int    `json:"vendors"` // that fetched packets in the last minute
}

type losses struct {
	summary  lossSummary
	vendors  []vendor  // by address
	requests []request // the latest first
}

func (v *vendors) judge(now time.Time) losses {
	l := losses{vendors: []vendor{}, requests: []request{}}
	v.mu.Lock()
	for _, asker := range v.byAddress {
		l.vendors, l.requests = append(l.vendors, *asker), append(l.requests, asker.latest...)
	}
	v.mu.Unlock()

	markShared(l.requests)
	l.summary = summarise(l.requests, now)
	slices.SortFunc(l.vendors, func(a, b vendor) int { return cmp.Compare(a.Address, b.Address) })
	slices.SortFunc(l.requests, func(a, b request) int { return b.At.Compare(a.At) })
	l.requests = l.requests[:min(len(l.requests), shownRequests)]
	return l
}

// isLoss leaves out streams, as a vendor may take the whole feed that way.
func (r *request) isLoss() bool { return !r.Snapshot && !r.Stream && r.Packets > 0 }

// markShared finds the runs of overlapping requests that have more than one vendor in them.
func markShared(requests []request) {
	var lost []*request
	for i := range requests {
		if requests[i].isLoss() {
			lost = append(lost, &requests[i])
		}
	}
	byStream := func(a, b *request) int {
		return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.Reboots, b.Reboots))
	}
	slices.SortFunc(lost, func(a, b *request) int { return cmp.Or(byStream(a, b), cmp.Compare(a.First, b.First)) })
	for len(lost) > 0 {
		first, length, shared := lost[0], 1, false
		for end := first.First + first.Packets; length < len(lost) && byStream(first, lost[length]) == 0 && lost[length].First < end; length++ {
			end, shared = max(end, lost[length].First+lost[length].Packets), shared || lost[length].Vendor != first.Vendor
		}
		for _, r := range lost[:length] {
			r.Shared = shared
		}
		lost = lost[length:]
	}
}

// summarise counts a vendor as sharing if at least half of its recent requests are shared.
func summarise(requests []request, now time.Time) lossSummary {
	balance := map[string]int{}
	for _, r := range requests {
		switch {
		case !r.isLoss() || now.Sub(r.At) > lossWindow:
		case r.Shared:
			balance[r.Vendor]++
		default:
			balance[r.Vendor]--
		}
	}
	sharing := 0
	for _, b := range balance {
		if b >= 0 {
			sharing++
		}
	}
	switch asking := len(balance); {
	case asking == 0:
		return lossSummary{lossNone, 0}
	case asking == 1:
		return lossSummary{lossOne, 1}
	case 2*sharing > asking:
		return lossSummary{lossEveryone, asking}
	default:
		return lossSummary{lossSeveral, asking}
	}
}

package match

import "github.com/kehai/kehai/book/order"

// ownerIndex lists each account's resting orders, so that a log-off takes no longer on full books.
// The links lie beside the orders, whose entries TSE shares and needs small.
type ownerIndex struct {
	newest []uint32      // a slot, by account
	links  [][]ownerLink // by slot, in chunks as a slab has them
}

type ownerLink struct{ newer, older uint32 }

func (x *ownerIndex) at(slot uint32) *ownerLink { return &x.links[slot/slabChunk][slot%slabChunk] }

// add and remove write to the link of slot 0 where there is no neighbour. Nothing reads it.
func (x *ownerIndex) add(account order.Account, slot uint32) {
	for int(slot/slabChunk) >= len(x.links) {
		x.links = append(x.links, make([]ownerLink, slabChunk))
	}
	older := x.newest[account]
	*x.at(slot) = ownerLink{older: older}
	x.at(older).newer, x.newest[account] = slot, slot
}

func (x *ownerIndex) remove(account order.Account, slot uint32) {
	link := *x.at(slot)
	x.at(link.older).newer, x.at(link.newer).older = link.newer, link.older
	if link.newer == 0 {
		x.newest[account] = link.older
	}
}

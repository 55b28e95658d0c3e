package faultsim

import "time"

// mayArm may have the disk fail, or the process die, within so many changes.
func (h *host) mayArm(share float64, changes int) {
	if h.calm || !h.chance(share) {
		return
	}
	if h.cutsPower = h.chance(0.5); h.chance(0.3) {
		h.note("failing sync", h.name)
		h.disk.FailSyncAfter(h.IntN(changes / 2))
	} else {
		h.disk.DieAfter(h.IntN(changes))
	}
}

func (h *host) fillDisk() {
	h.note("full disk", h.name)
	h.disk.Fill(h.Int64N(20_000))
	h.after(h.between(0, 10*time.Second), h.disk.Mend)
}

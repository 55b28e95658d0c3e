package faultsim

import "time"

// strike does the exchange some harm.
func (h *host) strike() {
	if h.process == nil {
		return
	}
	h.cutsPower = h.chance(0.5)
	switch h.IntN(8) {
	case 0:
		h.note("kill")
		h.end()
	case 1:
		h.diesSending = true
	case 2:
		h.mayArm(0.3, 20)
		h.shutDown()
	case 3:
		h.note("full disk")
		h.disk.Fill(h.Int64N(20_000))
		h.after(h.between(0, 10*time.Second), h.disk.Mend)
	default:
		h.mayArm(1, 40)
	}
}

// mayArm may have the disk fail, or the process die, within so many changes.
func (h *host) mayArm(share float64, changes int) {
	if h.calm || !h.chance(share) {
		return
	}
	if h.cutsPower = h.chance(0.5); h.chance(0.3) {
		h.note("failing sync")
		h.disk.FailSyncAfter(h.IntN(changes / 2))
	} else {
		h.disk.DieAfter(h.IntN(changes))
	}
}

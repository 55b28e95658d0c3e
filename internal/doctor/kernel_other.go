//go:build !linux

package doctor

import "net"

func filteredPackets() int { return 0 }

func (e *exam) checkMemberships() {
	e.add(Note, "kernel", "host", "membership limits, reverse-path filtering and offloads are checked only on Linux", "")
}

func (*exam) checkReversePath(*net.Interface, bool, int) {}
func (*exam) checkOffloads(*net.Interface)               {}

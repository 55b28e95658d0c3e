//go:build !linux

package drill

// AdoptOrphans does nothing here: a process that leaves its handler's group is out of reach.
func AdoptOrphans() (killAll func()) { return func() {} }

package rebuild

// HoldAtMost lowers the bound on unfinished transactions, which is too high to reach quickly.
func (m *MBO) HoldAtMost(events int) { m.maxHeld = events }

// HoldAtMost lowers the bound on resting orders.
func (r *ITCH) HoldAtMost(orders int) { r.maxOrders = orders }

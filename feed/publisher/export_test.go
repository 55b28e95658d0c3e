package publisher

// Epoch returns that of the latest roll-forward, or zero.
func (s *Standard) Epoch() uint8 { return s.epoch }

package eod

import "github.com/kehai/kehai/spec"

// Settlement holds the dates on which a PTS's trades settle. The trade date of both sessions is the trading day.
type Settlement struct {
	Day   spec.Date `json:"day"`
	Night spec.Date `json:"night,omitzero"` // zero if there is no such session
}

// Of returns the session of a trade and its settlement date. A market with no night trades only in its afternoon.
func (s Settlement) Of(afternoon bool) (session string, settles spec.Date) {
	if afternoon && s.Night != 0 {
		return "night", s.Night
	}
	return "day", s.Day
}

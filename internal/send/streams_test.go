package send

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/kehai/kehai/tcp/gateway"
)

func TestWhereToResume(t *testing.T) {
	session := func(name string, first, next uint64) gateway.Session {
		return gateway.Session{Name: name, First: first, Next: next}
	}
	for want, sessions := range map[string][]gateway.Session{
		"b 10 true [] <nil>":  {session("a", 1, 5), session("b", 1, 10)},
		"b 10 false [] <nil>": {session("b", 1, 11), session("c", 1, 2)},
		"c 7 false [] <nil>":  {session("b", 1, 10), session("c", 7, 9), session("d", 1, 2)},
		"c 1 true [the exchange has lost messages 8 to 9 of session b, so the last notices printed from it may not stand] <nil>": {
			session("b", 1, 8), session("c", 1, 2),
		},
		"c 1 true [the gateway no longer has session b, so any notice from number 10 on is missing] <nil>": {session("c", 1, 2)},
		" 0 false [] session b has gone back from message 10 to 3, as with another data folder: check the book before sending again": {
			session("b", 1, 3),
		},
	} {
		var s streams
		s.begin("b", 10)
		_, _, _, _ = s.resume(sessions) // asking twice must change nothing
		name, next, current, err := s.resume(sessions)
		assert.Equal(t, want, fmt.Sprintf("%s %d %t %v %v", name, next, current, s.doubts, err))
	}
}

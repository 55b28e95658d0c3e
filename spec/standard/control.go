package standard

import (
	"errors"
	"fmt"
)

// Signal is what a control message says: ten times its Type, plus LC's start or end digit.
type Signal uint16

// The signals.
const (
	CommunicationStart Signal = 9001
	CommunicationEnd   Signal = 9002
	IssuesStart        Signal = 9021 // of a batch of II
	IssuesEnd          Signal = 9022
	AllDayStart        Signal = 9041
	AllDayEnd          Signal = 9042
	HealthCheck        Signal = 9050
	BasePricesStart    Signal = 9061 // of a batch of BP
	BasePricesEnd      Signal = 9062
	GroupsStart        Signal = 9081 // of a batch of MG
	GroupsEnd          Signal = 9082
	BackupStart        Signal = 9091
	BackupEnd          Signal = 9092
)

var controlNames = map[Type]string{
	CommunicationControl: "communication", IssuesControl: "issues", AllDayControl: "all-day", HealthControl: "health-check",
	BasePricesControl: "base-prices", BondPricesControl: "bond-prices", GroupsControl: "groups", BackupControl: "backup",
}

// Type returns the type of the message that carries s.
func (s Signal) Type() Type { return Type(s / 10) }

// String gives words such as "backup-start".
func (s Signal) String() string {
	name, known := controlNames[s.Type()]
	if !known || s%10 > 2 {
		return fmt.Sprintf("signal-%d-%d", s/10, s%10)
	}
	return name + [...]string{"", "-start", "-end"}[s%10]
}

// Control is the content of a control message.
type Control struct {
	Signal Signal
	Test   bool
	Time   Clock // whole seconds; around reference data, whole minutes
}

const controlBytes = 12

// Append appends the message. A sequence of zero leaves it unnumbered.
func (c Control) Append(dst []byte, group uint8, sequence uint32) []byte {
	start, header := len(dst), Header{Group: group, Sequence: sequence, Type: c.Signal.Type()}
	dst, tag := addTag(header.begin(dst), "LC", controlBytes)
	if tag[4] = '1'; c.Test {
		tag[4] = '2'
	}
	if edge := byte(c.Signal % 10); edge != 0 {
		tag[5] = '0' + edge
	}
	putSeconds(tag[6:], &c.Time)
	switch header.Type {
	case IssuesControl, BasePricesControl, BondPricesControl, GroupsControl:
		copy(tag[10:controlBytes], spaces)
	}
	return end(dst, start)
}

// Control reads a control message.
func (m Message) Control() (Control, error) {
	for tag := range m.Tags() {
		if tag.ID() != [2]byte{'L', 'C'} {
			continue
		}
		var r reader
		if !r.holds(tag, controlBytes) {
			return Control{}, r.fault(tag)
		}
		clock := tag[6:controlBytes]
		if isBlank(clock[4:]) {
			clock = clock[:4]
		}
		c := Control{Signal(m.Type())*10 + Signal(r.number(tag[5:6])), tag[4] == '2', r.clock(clock)}
		if r.failed() {
			return Control{}, r.fault(tag)
		}
		return c, nil
	}
	return Control{}, errors.New("the control message has no LC tag")
}

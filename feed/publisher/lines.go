package publisher

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/recovery"
)

// LinesConfig says where a feed is multicast. Its zero values keep it on the host.
type LinesConfig struct {
	Plan       feed.Plan
	Groups     []uint8
	Interfaces [2]string // for each line, a name or an address; empty for loopback
	TTL        int
	NoOffload  bool
	// OnChange, if set, is told when sending on a line starts to fail, and with
	// a nil error when it works again.
	OnChange func(line feed.Line, err error)
}

// Lines multicasts runs of packets on both lines. A line that fails stops
// nothing: its packets are dropped and counted, and the other line and TCP
// carry them. One goroutine sends; any may read Stats.
type Lines struct {
	groups   [256]*groupSenders
	all      []*groupSenders
	failing  [2]int // how many groups' last send failed
	onChange func(feed.Line, error)
}

type groupSenders struct {
	data, maintenance [2]*multicast.Sender
	failing           [2]bool
}

const fewPackets = 32

var bothLines = [2]feed.Line{feed.LineA, feed.LineB}

// DialLines opens a socket for every group on each line.
func DialLines(config LinesConfig) (*Lines, error) {
	l := &Lines{onChange: config.OnChange}
	for _, group := range config.Groups {
		senders := &groupSenders{}
		l.groups[group], l.all = senders, append(l.all, senders)
		for _, line := range bothLines {
			to := multicast.SenderConfig{
				Address: config.Plan.Address(group, line), Interface: config.Interfaces[line], TTL: config.TTL, NoOffload: config.NoOffload,
			}
			var err error
			if senders.data[line], err = multicast.Dial(to); err == nil {
				to.Address = config.Plan.MaintenanceAddress(group, line)
				senders.maintenance[line], err = multicast.Dial(to)
			}
			if err != nil {
				return nil, errors.Join(fmt.Errorf("line %v: %w", line, err), l.Close())
			}
		}
	}
	return l, nil
}

// Send multicasts the runs that belong to a group, and passes over the others.
// They must have been committed.
func (l *Lines) Send(runs []recovery.Run) {
	// Nobody waits for the second copy, so after a few packets it comes last. After many, it would lag.
	for len(runs) > 0 {
		count := 0
		for packets := 0; count < len(runs) && packets < fewPackets; count++ {
			packets += len(runs[count].Sizes)
		}
		for _, line := range bothLines {
			l.SendOn(line, runs[:count])
		}
		runs = runs[count:]
	}
}

// SendOn is Send on one line. The caller owes the other line the same runs.
func (l *Lines) SendOn(line feed.Line, runs []recovery.Run) {
	for i := range runs {
		run := &runs[i]
		group, isMulticast := run.Stream.Group()
		if senders := l.groups[group]; isMulticast && senders != nil {
			if err := senders.data[line].Send(run.Data, run.Sizes); (err != nil) != senders.failing[line] {
				l.changed(senders, line, err)
			}
		}
	}
}

func (l *Lines) changed(senders *groupSenders, line feed.Line, err error) {
	before := l.failing[line]
	if senders.failing[line] = err != nil; err != nil {
		l.failing[line]++
	} else {
		l.failing[line]--
	}
	if l.onChange != nil && (before == 0 || l.failing[line] == 0) {
		l.onChange(line, err)
	}
}

// Maintain sends the routing-maintenance datagram of some of the lines' groups, which FLEX does once a minute.
func (l *Lines) Maintain(groups []uint8) {
	for _, group := range groups {
		if l.groups[group] == nil {
			continue
		}
		for _, sender := range l.groups[group].maintenance {
			_ = sender.Send([]byte(feed.MaintenancePayload), []uint16{uint16(len(feed.MaintenancePayload))}) // a dead line shows in Send
		}
	}
}

// LineStats counts what has been sent on one line.
type LineStats struct {
	Datagrams uint64 // taken by the kernel
	Sends     uint64 // messages that carried them: fewer, where offload merges
	Errors    uint64 // runs that could not be sent whole
	Dropped   uint64 // datagrams of those runs that were not sent
	Stalls    uint64 // times that a socket's buffer was full
	Fallbacks uint64 // merged runs that the kernel refused, and that were sent again
	Offload   bool   // every group uses segmentation offload
}

// Stats adds up the counters of a line's groups.
func (l *Lines) Stats(line feed.Line) LineStats {
	total := LineStats{Offload: true}
	for _, senders := range l.all {
		s := senders.data[line].Stats()
		total.Datagrams += s.Datagrams
		total.Sends += s.Sends
		total.Errors += s.Errors
		total.Dropped += s.Dropped
		total.Stalls += s.Stalls
		total.Fallbacks += s.Fallbacks
		total.Offload = total.Offload && s.Offload
	}
	return total
}

// Close closes the sockets.
func (l *Lines) Close() error {
	var err error
	for _, senders := range l.all {
		for _, sender := range append(senders.data[:], senders.maintenance[:]...) {
			if sender != nil {
				err = errors.Join(err, sender.Close())
			}
		}
	}
	return err
}

package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// seed is the latest day of a folder that one process has run. A cluster that is founded on it begins with its journal.
type seed struct {
	store recovery.Options
	date  spec.Date
}

func seedIn(books *Books) (*seed, error) {
	if books.engine == nil {
		return nil, nil
	}
	if books.engine.Report().Crashed {
		return nil, fmt.Errorf("%s was not stopped cleanly, so what it last sent is unknown. To found a cluster on it, first run serve on it "+
			"without --replicas and stop that. To join one, give an empty folder", books.options.Store.Dir)
	}
	return &seed{books.options.Store, books.at.date}, nil
}

// unfounded says what keeps this replica from founding a cluster. It takes the word of
// every founder that it has none: a majority could be two that have lost their disks.
func (n *Node) unfounded() string {
	if !slices.Contains(n.config.Founders, n.config.Host) {
		return fmt.Sprintf("this replica is not a member: run `kehai ctl add-replica %s` at the leader", n.config.Host)
	}
	var absent, seeded []string
	for _, host := range n.config.Founders {
		switch p := n.peer(host); {
		case p == nil:
		case !p.reachable():
			absent = append(absent, host)
		case !p.note.Blank && n.seed != nil:
			return "the cluster exists, and this folder holds a day of its own: give this replica an empty folder"
		case p.note.Stranger:
			return fmt.Sprintf("this replica is not a member: run `kehai ctl add-replica %s` at %s", n.config.Host, host)
		case !p.note.Blank:
			return "this replica is empty, and waits for the leader to take it in"
		case p.note.Seeded:
			seeded = append(seeded, host)
		}
	}
	switch {
	case absent != nil:
		return "a new cluster needs all its replicas: waiting for " + strings.Join(absent, " and ")
	case seeded != nil && n.seed != nil:
		return "the folder of " + strings.Join(seeded, " and ") + " holds a day too: all but one must be empty"
	case seeded != nil:
		return "waiting for " + seeded[0] + " to found the cluster"
	case n.seed == nil && slices.Min(n.config.Founders) != n.config.Host:
		return "waiting for " + slices.Min(n.config.Founders) + " to found the cluster"
	default:
		return ""
	}
}

// found begins the cluster, if that falls to this replica. It waits for the disk, as nobody can wait for it yet.
func (n *Node) found() {
	if n.roll.Cluster != 0 || n.unfounded() != "" {
		return
	}
	first := roll{Cluster: n.config.NewCluster}
	for _, host := range n.config.Founders {
		member := Member{Host: host, ID: n.id, Voter: true}
		if p := n.peer(host); p != nil {
			member.ID = p.note.ID
		}
		first.Members = append(first.Members, member)
	}
	err := n.log.Found(func(add func([]byte) (uint64, error)) (config []byte, err error) {
		if s := n.seed; s != nil {
			next := batch{position: position{date: s.date}}
			err = recovery.ReadBatches(s.store.FS, s.store.Dir, s.date, func(stored *recovery.Batch) (err error) {
				next.record, next.input = next.record+1, stored.Input
				first.FoundedAt, err = add(next.encode())
				return err
			})
		}
		config, encodingErr := json.Marshal(first)
		return config, errors.Join(err, encodingErr)
	})
	if n.seed = nil; err == nil {
		err = n.start()
	}
	n.election.quietTicks = electionTicks
	n.fail(err)
}

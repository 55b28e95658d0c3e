package download

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
)

// Market asks every part of a market for files, and in each the replica that has the newest.
type Market struct {
	*route.Market
	Timeout time.Duration // for each file
}

func (m Market) client(server route.Server) Client { return Client{server.HTTP, m.Timeout, m.TLS()} }

// Today returns the latest business day that a server of the first part is in.
func (m Market) Today(ctx context.Context) (spec.Date, error) {
	return route.Newest(ctx, m.Parts()[0].Replicas, func(ctx context.Context, server route.Server) (spec.Date, error) {
		return m.client(server).Today(ctx)
	}, cmp.Compare)
}

// References gets each part's three reference files.
func (m Market) References(ctx context.Context, date spec.Date) ([]*Set, error) {
	return m.sets(ctx, func(ctx context.Context, c Client) (*Set, error) { return c.Reference(ctx, date) })
}

// IssueGroups gets a group of each of today's issues. Any one part has them all.
func (m Market) IssueGroups(ctx context.Context) (groups map[spec.IssueCode]uint8, err error) {
	for _, part := range m.Parts() {
		if groups, err = route.First(ctx, route.NewReplicas(part.Servers()...), m.issueGroups); err == nil {
			break
		}
	}
	return groups, err
}

func (m Market) issueGroups(ctx context.Context, server route.Server) (map[spec.IssueCode]uint8, error) {
	client := m.client(server)
	today, err := client.Today(ctx)
	if err != nil {
		return nil, err
	}
	set, err := client.Reference(ctx, today)
	if err != nil {
		return nil, err
	}
	return dayfiles.IssueGroups(set.Files)
}

// EndOfDay gets the newest edition with the day's reference files, and joins those of a split market.
// For as long as wait lasts, it tries again after anything but a holiday or a day that is gone, and tells retrying why.
func (m Market) EndOfDay(ctx context.Context, date spec.Date, wait time.Duration, retrying func(error)) (*Set, error) {
	return keepTrying(ctx, wait, retrying, func() (*Set, error) {
		sets, err := m.sets(ctx, func(ctx context.Context, c Client) (*Set, error) { return c.endOfDay(ctx, date) })
		switch {
		case err != nil:
			return nil, err
		case len(sets) == 1:
			return sets[0], nil
		default:
			return dayfiles.Join(sets)
		}
	})
}

func (m Market) sets(ctx context.Context, get func(context.Context, Client) (*Set, error)) ([]*Set, error) {
	// A server's word that it has no files is an answer too, which any other's files outrank.
	type offer struct {
		set    *Set
		absent *AbsentError
	}
	rank := func(o offer) int {
		switch {
		case o.set != nil:
			return 2 + o.set.Manifest.Edition + o.set.Manifest.Revision + o.set.Manifest.ToSTNeT
		case o.absent.Absence == dayfiles.NotYet:
			return 1
		default:
			return 0
		}
	}
	return route.Each(ctx, m.Market, func(part *route.Part) (*Set, error) {
		best, err := route.Newest(ctx, part.Replicas, func(ctx context.Context, server route.Server) (offer, error) {
			set, err := get(ctx, m.client(server))
			if absent, ok := errors.AsType[*AbsentError](err); ok {
				return offer{absent: absent}, nil
			}
			return offer{set: set}, err
		}, func(a, b offer) int { return cmp.Compare(rank(a), rank(b)) })
		if err != nil {
			return nil, err
		}
		if best.absent != nil {
			return nil, best.absent
		}
		return best.set, nil
	})
}

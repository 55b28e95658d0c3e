package bench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// measureRetransmission has one client fetch each group's day in turn, again and again.
func measureRetransmission(ctx context.Context, r *run, name string) error {
	return r.withRig(ctx, setup{noVendor: true}, func(g *rig) error {
		if err := g.play(ctx, min(2*r.tape.WarmUp, r.tape.Len()), patience); err != nil { // so that there are cancels too
			return err
		}
		client, reboots := resend.Client{Address: g.network.DialAddress(config.Recovery)}, g.exchange.Status(ctx).Reboots
		groups, packets := feed.MBOGroups(), 0
		fetch := func(group uint8, each func(mbo.Packet) error) error {
			stored, before := int(g.exchange.LastNumber(group)), packets
			err := client.Packets(ctx, group, reboots, 1, stored, func(p mbo.Packet) error { packets++; return each(p) })
			if err == nil && packets-before != stored {
				return fmt.Errorf("group %d has %d packets, and %d came", group, stored, packets-before)
			}
			return err
		}
		took, err := r.timed(func() (err error) {
			for i, began := 0, time.Now(); err == nil && (i == 0 || time.Since(began) < r.Length); i++ {
				err = fetch(groups[i%len(groups)], func(mbo.Packet) error { return nil })
			}
			return err
		})
		if err != nil {
			return err
		}
		timedPackets := packets

		var fetched []*book.Book
		for _, group := range groups {
			books := rebuild.NewMBO()
			if err := fetch(group, func(p mbo.Packet) error { _, _, err := books.Apply(p); return err }); err != nil {
				return err
			}
			fetched = append(fetched, books.Books()...)
		}
		slices.SortFunc(fetched, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
		books, err := g.exchange.Books(ctx)
		if err == nil {
			err = exchange.CompareBooks(books, fetched)
		}
		if err == nil {
			r.reportRate(name, timedPackets, took)
		}
		return err
	})
}

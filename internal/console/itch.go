package console

import (
	"context"
	"strings"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
)

const boardDepth = 10

// itchGroup is what a group of ITCH has beside its numbers.
type itchGroup struct {
	Name    string `json:"name"`
	Session string `json:"session"`
	State   string `json:"state"`
	Clients int    `json:"clients"` // over SoupBinTCP
}

func itchGroupOf(day Day, number uint8, clients int) (*itchGroup, uint8) {
	name := feed.ITCHName(number)
	g := &itchGroup{Name: strings.TrimSpace(string(name[:])), State: "open", Clients: clients}
	session, _ := day.ITCH.Session(number, mold.Session{}) // an archive that cannot be read hides only the end
	if g.Session = string(session.Name[:]); session.Ended {
		g.State = "ended"
	} else if session.Next <= 1 {
		g.State = "waiting"
	}
	_, reboots, _ := session.Name.Origin()
	return g, reboots
}

// itchBooks follows the latest session of the last group that has started.
type itchBooks struct {
	stream recovery.Stream
	next   uint64
	books  *rebuild.ITCH
}

func (b *itchBooks) catchUp(ctx context.Context, day Day) error {
	var current recovery.Stream
	for _, group := range day.Feeds.ITCHGroups() {
		if stream, next := day.Archive.Latest(recovery.ITCH, uint16(group)); next > 0 {
			current = stream
		}
	}
	if b.books == nil || b.stream != current {
		*b = itchBooks{current, 1, rebuild.NewITCH(day.Date)}
	}
	if current == (recovery.Stream{}) {
		return nil
	}
	return follow(ctx, day.Archive, b.stream, &b.next, func(data []byte) error {
		packet, err := mold.Parse(data)
		if err != nil {
			return err
		}
		for _, message := range packet.Messages() {
			if _, _, err := b.books.Apply(message); err != nil {
				return err
			}
		}
		return nil
	})
}

// show gives a page its board.
func (b *itchBooks) show(page *issuePage) {
	if own := b.books.Book(page.Code); own != nil {
		page.Asks, page.Bids = sideOfBook(own, spec.Sell), sideOfBook(own, spec.Buy)
	} else {
		page.OffFeed = b.next > 1
	}
}

func sideOfBook(b *book.Book, which spec.Side) side {
	s := side{Levels: []level{}}
	for l := range b.Levels(which) {
		if len(s.Levels) < boardDepth {
			s.Levels = append(s.Levels, level{Price: yen(l.Price), Quantity: l.Quantity})
		} else {
			s.Beyond += l.Quantity
		}
	}
	return s
}

package console

import (
	"context"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// readBoards returns the boards of an issue's group.
func (d *dayCopy) readBoards(ctx context.Context, day Day, listing *spec.Listing) ([]standard.Board, error) {
	if listing.StandardGroup != 0 {
		refresh, err := day.Standard.Refresh(day.Date, listing.StandardGroup)
		if err != nil {
			return nil, err
		}
		return refresh.Boards, nil
	}
	stream, _ := day.Archive.Latest(recovery.MBO, uint16(listing.MBOGroup))
	derived := d.derived[listing.MBOGroup]
	if derived == nil || derived.stream != stream {
		var err error
		if derived, err = newDerivedBoards(stream, day.Reference); err != nil {
			return nil, err
		}
		d.derived[listing.MBOGroup] = derived
	}
	return derived.catchUp(ctx, day.Archive)
}

// derivedBoards makes the boards that Standard would have shown, from one MBO group's packets.
type derivedBoards struct {
	stream recovery.Stream
	next   uint64
	books  *rebuild.MBO
	boards *publisher.Standard
	places map[spec.IssueCode]int
}

func newDerivedBoards(stream recovery.Stream, reference *spec.Reference) (d *derivedBoards, err error) {
	d = &derivedBoards{stream: stream, next: 1, books: rebuild.NewMBO(), places: map[spec.IssueCode]int{}}
	config := publisher.StandardConfig{Groups: []uint8{feed.FirstStandardGroup}}
	for _, listing := range reference.Listings {
		if uint16(listing.MBOGroup) == stream.Index {
			d.places[listing.Code] = len(config.Listings)
			// Nothing is sent, so the code need not be one that Standard can carry.
			listing.Code, listing.StandardGroup = spec.MustIssueCode("1000"), feed.FirstStandardGroup
			config.Listings = append(config.Listings, listing)
		}
	}
	d.boards, err = publisher.NewStandard(config)
	return d, err
}

func (d *derivedBoards) catchUp(ctx context.Context, archive *recovery.Archive) ([]standard.Board, error) {
	var discarded []recovery.Run
	err := follow(ctx, archive, d.stream, &d.next, func(data []byte) error {
		packet, err := mbo.Parse(data)
		if err != nil {
			return err
		}
		tx, _, err := d.books.Apply(packet)
		if tx != nil {
			d.boards.Publish(d.places[tx.Issue], tx)
			discarded = d.boards.Flush(discarded[:0])
		}
		return err
	})
	boards := make([]standard.Board, len(d.places))
	for code, place := range d.places {
		boards[place] = d.boards.Board(place)
		boards[place].Issue = code
	}
	return boards, err
}

// side is the sell or the buy half of a board.
type side struct {
	Market int64   `json:"market"`
	Beyond int64   `json:"beyond"` // OVER or UNDER
	Levels []level `json:"levels"` // the best first
}

type level struct {
	Price    yen    `json:"price"`
	Quantity int64  `json:"quantity"`
	Mark     string `json:"mark"`
}

var marks = map[standard.QuoteFlag]string{
	standard.BeforeOpening: "before-opening", standard.PreClosingQuote: "before-closing",
	standard.SpecialQuote: "special", standard.HaltedSpecialQuote: "special", standard.AfterSpecialExecution: "special",
	standard.SequentialQuote: "sequential", standard.HaltedSequentialQuote: "sequential",
}

func sidesOf(boards []standard.Board, code spec.IssueCode) (asks, bids side) {
	var board standard.Board
	if at := slices.IndexFunc(boards, func(b standard.Board) bool { return b.Issue == code }); at >= 0 {
		board = boards[at]
	}
	return sideOf(&board.Asks), sideOf(&board.Bids)
}

func sideOf(from *standard.Side) side {
	s := side{Market: from.Market.Value, Beyond: from.Beyond.Value, Levels: []level{}}
	for _, l := range from.Levels {
		if l.Flag != 0 {
			s.Levels = append(s.Levels, level{yen(l.Price), l.Quantity, marks[l.Flag]})
		}
	}
	return s
}

package console

import (
	"context"
	"fmt"
	"maps"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec/standard"
)

// indexRow is an index as the feed last gave it.
type indexRow struct {
	Code         string `json:"code"`
	Name         string `json:"name"`
	Constituents int    `json:"constituents"`
	Previous     yen    `json:"previous"`
	Time         string `json:"time"`
	Value        yen    `json:"value"`
	Open         yen    `json:"open"`
	High         yen    `json:"high"`
	Low          yen    `json:"low"`
	Final        bool   `json:"final"`
}

// indexValues is the latest of each index since its group last rolled forward.
type indexValues struct {
	stream recovery.Stream
	next   uint64
	byCode map[string]standard.Index
}

// catchUp reads backwards, as every index is sent each second and only its last value is wanted.
func (v *indexValues) catchUp(archive *recovery.Archive, indices int) error {
	const messagesAtOnce = 128
	stream, next := archive.Latest(recovery.Standard, feed.IndexGroup)
	if v.byCode == nil || v.stream != stream {
		*v = indexValues{stream: stream, byCode: map[string]standard.Index{}}
	}
	first, _ := archive.Range(stream)
	newest := map[string]standard.Index{}
	for floor, end := max(first, v.next), next; end > floor && len(newest) < indices; {
		count, earlier := min(end-floor, messagesAtOnce), map[string]standard.Index{}
		end -= count
		if err := archive.Read(stream, end, int(count), func(message []byte) error { return readIndices(message, earlier) }); err != nil {
			return err
		}
		maps.Copy(earlier, newest)
		newest = earlier
	}
	maps.Copy(v.byCode, newest)
	v.next = next
	return nil
}

func readIndices(message []byte, byCode map[string]standard.Index) error {
	m, err := standard.Parse(message)
	if err != nil {
		return err
	}
	for tag := range m.Tags() {
		if tag.ID() == [2]byte{'4', 'I'} {
			x, err := tag.Index()
			if err != nil {
				return err
			}
			byCode[string(x.Code[:])] = x
		}
	}
	return nil
}

func (c *Console) listIndices(ctx context.Context) ([]indexRow, error) {
	day := c.exchange.Day()
	rows := make([]indexRow, len(day.Indices))
	return rows, c.copies.use(ctx, day, func(d *dayCopy) error {
		err := d.indices.catchUp(day.Archive, len(rows))
		for i := range rows {
			own := &day.Indices[i]
			rows[i] = indexRow{Code: own.Code, Name: own.Name, Constituents: len(own.Members), Previous: yen(own.Previous)}
			if x, sent := d.indices.byCode[own.Code]; sent {
				row := &rows[i]
				row.Time, row.Final = fmt.Sprintf("%.8s", x.Current.Time), x.Current.Flag == standard.Final
				row.Value, row.Open, row.High, row.Low = yen(x.Current.Value), yen(x.Open.Value), yen(x.High.Value), yen(x.Low.Value)
			}
		}
		return err
	})
}

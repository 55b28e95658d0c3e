package main

import (
	"io"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec/standard"
)

// boardlessGroup returns the one group of a feed that has no books, or else zero.
func boardlessGroup(word string) uint8 {
	return map[string]uint8{"index": feed.IndexGroup, "tostnet": feed.ToSTNeTGroup}[word]
}

func (f *listenFlags) boardless() uint8 { return boardlessGroup(f.feed) }

// newMessagePrinter prints such a feed as decode does.
func newMessagePrinter(out io.Writer, format records.Format, abort func(error), handler *subscriber.Handler) *eventPrinter {
	p := &eventPrinter{text: packettext.NewWriter(out, format), abort: abort}
	handler.Message = func(_ uint8, m standard.Message) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.check(p.text.WriteMessage(0, m))
	}
	return p
}

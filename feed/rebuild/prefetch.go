package rebuild

import "github.com/kehai/kehai/spec/mbo"

// prefetchWindow is how many packets Prefetch looks at.
const prefetchWindow = 64

// Prefetch brings into the processor's cache what the first few dozen of the upcoming packets will
// need of the books, so that applying them waits less for memory. It is only a hint, and changes no outcome.
func (m *MBO) Prefetch(upcoming []mbo.Packet) {
	upcoming = upcoming[:min(len(upcoming), prefetchWindow)]
	var issues [prefetchWindow]*issue
	for i, packet := range upcoming {
		if code := packet.IssueInPlace(); code != nil {
			issues[i] = *m.recentPlace(code) // now and then another's, which does no harm
		}
	}
	var sum uint32
	for _, is := range issues[:len(upcoming)] {
		if is != nil {
			sum += uint32(is.seconds) + is.book.Update() + uint32(is.book.Len())
		}
	}
	m.prefetched += sum
	for i, packet := range upcoming {
		if issues[i] == nil {
			continue
		}
		b := &issues[i].book
		for tag := range packet.Tags() {
			switch tag.Type() {
			case mbo.TypeAdd:
				var add mbo.Add
				add.Decode(tag)
				m.prefetcher.ExpectAdd(b, add.OrderID, add.Side, add.Price)
			case mbo.TypeDelete:
				m.prefetcher.ExpectRemoval(b, tag.Delete().OrderID)
			case mbo.TypeExecuted, mbo.TypeExecutedPrice:
				m.prefetcher.ExpectRemoval(b, tag.Executed().OrderID)
			}
		}
	}
	m.prefetcher.Fetch()
}

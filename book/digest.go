package book

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"

	"github.com/kehai/kehai/spec"
)

// Digest returns the SHA-256, in hex, of the books' statuses and of their orders in
// queue order, as docs/digest.md defines it. The books may come in any order.
func Digest(books []*Book) string {
	const flushBytes = 32 << 10
	hash := sha256.New()
	var text []byte
	line := func(numbers ...int64) {
		for _, number := range numbers {
			text = strconv.AppendInt(append(text, ' '), number, 10)
		}
		if text = append(text, '\n'); len(text) > flushBytes {
			hash.Write(text)
			text = text[:0]
		}
	}
	for _, b := range slices.SortedFunc(slices.Values(books), func(a, b *Book) int { return a.issue.Compare(b.issue) }) {
		s := b.status
		if b.Len() == 0 && s == (spec.Status{}) {
			continue
		}
		flag, restricted := s.Flag.Letters(), int64(0)
		if s.ShortRestricted {
			restricted = 1
		}
		text = append(append(append(text, b.issue.String()...), ' '), flag[:]...)
		line(int64(s.Phase), restricted, int64(s.Method), int64(s.CentrePrice))
		for _, side := range [...]spec.Side{spec.Sell, spec.Buy} {
			for order := range b.Orders(side) {
				text = append(text, byte(side))
				line(int64(order.Price), order.Quantity, int64(order.ID), int64(order.Condition))
			}
		}
	}
	hash.Write(text)
	return hex.EncodeToString(hash.Sum(nil))
}

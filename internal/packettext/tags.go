package packettext

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kehai/kehai/feed/capture"
)

// ParseTags reads a list of tags of any feed, such as A,D,4P.
func ParseTags(list string) ([]string, error) {
	known := slices.Concat(strings.Fields("T O K A E C D R L S H Y F U"), slices.Sorted(maps.Keys(boardTags)), strings.Fields("NO LC II BP MG 4I TI TM"))
	var tags []string
	for item := range strings.SplitSeq(list, ",") {
		tag := strings.ToUpper(strings.TrimSpace(item))
		if !slices.Contains(known, tag) {
			return nil, fmt.Errorf("%q is not a tag: write some of %s", item, strings.Join(known, ","))
		}
		tags = append(tags, tag)
	}
	return tags, nil
}

func (w *Writer) showsTag(id []byte) bool {
	return w.Tags == nil || slices.Contains(w.Tags, string(id))
}

// Shows reports whether the packet has any of the Tags.
func (w *Writer) Shows(p capture.Packet) bool {
	switch {
	case w.Tags == nil:
		return true
	case p.ITCH != nil:
		message := p.ITCH.Message()
		return w.showsTag(message[:min(1, len(message))])
	case p.MBO != nil:
		for tag := range p.MBO.Tags() {
			if w.showsTag(tag[:1]) {
				return true
			}
		}
	default:
		for tag := range p.Message.Tags() {
			if w.showsTag(tag[:min(2, len(tag))]) {
				return true
			}
		}
	}
	return false
}

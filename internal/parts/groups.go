// Package parts describes a market whose groups are split among several
// processes or clusters. docs/scale-out.md is the guide.
package parts

import (
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

// Groups is a set of the market's groups, each on both feeds. The zero value is
// that of a market which is not split, and has them all.
type Groups uint32

// All is every group, by name.
const All Groups = 1<<feed.GroupCount - 1

// ParseList reads a list of any groups, such as 51,53-55, and sorts it.
func ParseList(list string) ([]uint8, error) {
	var groups []uint8
	for item := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 8)
		last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 8)
		if firstErr != nil || lastErr != nil || first == 0 || last < first {
			return nil, fmt.Errorf("%q is not a group from 1 to 255 or a rising range: write a list such as 51,53-55", item)
		}
		for group := first; group <= last; group++ {
			groups = append(groups, uint8(group))
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups), nil
}

// ParseGroups reads a list in which a group has its number on either feed.
func ParseGroups(list string) (set Groups, err error) {
	groups, err := ParseList(list)
	for _, group := range groups {
		if bit(group) == 0 {
			return 0, fmt.Errorf("the market has no group %d: write numbers from 51 to 68, or from 1 to 18 for the same groups", group)
		}
		set |= bit(group)
	}
	return set, err
}

// bit is zero for a group that is of neither feed.
func bit(group uint8) Groups {
	for _, first := range [...]uint8{feed.FirstStandardGroup, feed.FirstMBOGroup} {
		if place := group - first; place < feed.GroupCount {
			return 1 << place
		}
	}
	return 0
}

// Whole reports whether no group is left to another part.
func (g Groups) Whole() bool { return g == 0 || g == All }

// Has reports whether a group of either feed is in the set.
func (g Groups) Has(group uint8) bool { return g.Whole() || g&bit(group) != 0 }

// Lists reports whether an issue is in one of the groups.
func (g Groups) Lists(l *spec.Listing) bool { return g.Has(max(l.MBOGroup, l.StandardGroup)) }

// Covers reports whether the set has all of another.
func (g Groups) Covers(other Groups) bool { return g.Whole() || other != 0 && other&^g == 0 }

// Leads reports whether the set has the first group. Its part does what is done once for the whole market.
func (g Groups) Leads() bool { return g.Has(feed.FirstMBOGroup) }

// Among returns those of the groups that are in the set, in their own memory.
func (g Groups) Among(groups []uint8) []uint8 {
	return slices.DeleteFunc(groups, func(group uint8) bool { return !g.Has(group) })
}

// Share returns the reference data of the set's issues.
func (g Groups) Share(market *spec.Reference) *spec.Reference {
	if market == nil || g.Whole() {
		return market
	}
	return &spec.Reference{
		Date: market.Date, Listings: slices.DeleteFunc(slices.Clone(market.Listings), func(l spec.Listing) bool { return !g.Lists(&l) }),
	}
}

// String gives a list by MBO's numbers, such as 51,53-55.
func (g Groups) String() string {
	if g == 0 {
		g = All
	}
	var items []string
	for rest := uint32(g); rest != 0; {
		first := bits.TrailingZeros32(rest)
		end := first + bits.TrailingZeros32(^(rest >> first))
		item := strconv.Itoa(feed.FirstMBOGroup + first)
		if end-first > 1 {
			item += "-" + strconv.Itoa(feed.FirstMBOGroup+end-1)
		}
		items, rest = append(items, item), rest>>end<<end
	}
	return strings.Join(items, ",")
}

// MarshalText implements encoding.TextMarshaler.
func (g Groups) MarshalText() ([]byte, error) { return []byte(g.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (g *Groups) UnmarshalText(text []byte) (err error) {
	*g, err = ParseGroups(string(text))
	return err
}

// CheckCover reports whether every group is in exactly one of the sets.
func CheckCover(sets []Groups) error {
	var seen Groups
	for _, set := range sets {
		if set == 0 {
			set = All
		}
		if twice := seen & set; twice != 0 {
			return fmt.Errorf("groups %v are in more than one part", twice)
		}
		seen |= set
	}
	if seen != All {
		return fmt.Errorf("groups %v are in no part", All&^seen)
	}
	return nil
}

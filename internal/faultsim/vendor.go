package faultsim

import (
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// vendor is a subscriber behind a network of its own.
type vendor struct {
	*world
	name     string
	machine  *subscriber.Machine
	takes    [256]bool
	overSoup bool // it hears no multicast
	weather  weather
	joinedAt time.Duration
	timerAt  time.Duration // when the Machine is next ticked; past if that is not planned

	stats      []subscriber.GroupStats
	checked    [256]number   // where each group's books were last found right
	handed     [256][]uint32 // the numbers of the messages of each group with no boards
	skipped    [256][]subscriber.Range
	references map[spec.Date]*spec.Reference
}

func (w *world) addVendor() {
	v := &vendor{world: w, name: fmt.Sprint("vendor ", len(w.vendors)+1), joinedAt: w.now, references: map[spec.Date]*spec.Reference{}}
	groups := w.groups()
	if len(w.vendors) > 0 && !w.day.IsPTS() {
		groups = slices.Clone(oneOf(w.dice, groups, w.boardGroups, w.bookGroups))
	}
	handler := subscriber.Handler{
		Replaced:       func(group uint8, _ []*book.Book) { v.checked[group] = number{} },
		BoardsReplaced: func(group uint8, _ []*standard.Board) { v.checked[group] = number{} },
		Message:        v.takeMessage,
		Trust: func(trust subscriber.Trust) {
			if trust.Skipped.Count > 0 {
				v.skipped[trust.Group] = append(v.skipped[trust.Group], trust.Skipped)
			}
			if w.result.Counts["vendor "+trust.State.String()]++; w.log != nil {
				fmt.Fprintf(w.log, "%10.4f %v %s, %v\n", w.now.Seconds(), w.marketTime(), v.name, trust)
			}
		},
	}
	if !w.day.IsPTS() && (len(w.vendors) == 0 || w.chance(0.5)) {
		handler.Reference = func(reference *spec.Reference) { v.references[reference.Date] = reference }
		groups = append(groups, feed.ReferenceGroup)
	}
	v.overSoup = w.day.IsPTS() && len(w.vendors) > 0 && w.chance(0.3)
	for _, group := range groups {
		if v.takes[group] = true; v.overSoup {
			w.after(0, (&soupFollower{vendor: v, group: group}).follow)
		}
	}
	limits := subscriber.Limits{MaxGap: oneOf(w.dice, 0, 0, 20), MaxHeldBytes: oneOf(w.dice, 0, 0, 4000)}
	var err error
	v.machine, err = subscriber.NewMachine(groups, limits, handler)
	w.must(Runs, err)
	w.vendors = append(w.vendors, v)
	w.note("join", v.name, groups, limits, "over SoupBinTCP", v.overSoup)
	w.repeat(w.between(5*time.Second, 40*time.Second), v.changeWeather)
	v.tick()
}

func (v *vendor) age() time.Duration { return v.now - v.joinedAt }

func (v *vendor) hear(group uint8, line feed.Line, packet []byte) {
	v.digest(packet)
	v.machine.Datagram(v.age(), group, line, packet)
	v.tick()
}

func (v *vendor) tick() {
	requests, again := v.machine.Tick(v.age())
	for _, request := range requests {
		v.ask(request)
	}
	if again <= v.age() {
		v.fail(Runs, "%s asks to be ticked again at once", v.name)
	}
	if wait := min(again-v.age(), time.Hour); v.timerAt <= v.now || v.now+wait < v.timerAt {
		v.timerAt = v.now + wait
		v.after(wait, func() {
			if v.timerAt == v.now {
				v.tick()
			}
		})
	}
	v.checkTrusted()
}

// awaited returns the number that a group's books have reached.
func awaited(stats *subscriber.GroupStats) number {
	return feedNumber(stats.Group, stats.Epoch, stats.Next)
}

// shows reports whether the Machine's books are a group's. J's are the day's until the night's session has begun.
func (v *vendor) shows(group uint8) bool {
	if group != feed.JDayGroup && group != feed.JNightGroup {
		return true
	}
	night := &v.stats[1]
	if group == feed.JDayGroup {
		return night.Next <= 1
	}
	return v.feeds.before(awaited(night)) != image{}
}

// checkTrusted holds all trusted books to those that the feed had at the same number.
func (v *vendor) checkTrusted() {
	v.stats = v.machine.AppendStats(v.stats[:0], v.age())
	for i := range v.stats {
		stats := &v.stats[i]
		at := awaited(stats)
		if !stats.Trusted() || stats.Group == feed.ReferenceGroup || at == v.checked[stats.Group] || !v.shows(stats.Group) {
			continue
		}
		held := v.feeds.imageOf(stats.Group,
			func(code spec.IssueCode) *book.Book { b, _ := v.machine.Book(code); return b },
			func(code spec.IssueCode) *standard.Board { b, _ := v.machine.Board(code); return b })
		if held != v.feeds.before(at) {
			v.fail(Books, "%s trusts books that the exchange did not have before %v", v.name, at)
		}
		v.checked[stats.Group] = at
		v.result.Counts["trusted books checked"]++
	}
}

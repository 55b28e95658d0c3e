package index

import (
	"cmp"
	"math/big"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Yesterday is what indices inherit from the day before. Its zero value is no such day.
type Yesterday struct {
	Date    spec.Date
	Indices []Index
	Prices  map[spec.IssueCode]spec.Price // that each listed issue ended on
}

// Begin returns the indices of a day. An issue that is not listed, or whose shares
// are not known, is left out, and so is an index that then has no constituent.
func (t *Table) Begin(date spec.Date, issues []rules.Issue, yesterday Yesterday) (indices []Index) {
	day := opening{date, byCode(issues), yesterday}
	for i := range t.Definitions {
		d := &t.Definitions[i]
		var before Index
		for _, x := range yesterday.Indices {
			if x.Code == d.Code {
				before = x
			}
		}
		x := Index{Code: d.Code, Name: d.Name, Start: d.Start, Members: day.members(d, before.Members)}
		switch {
		case len(x.Members) == 0:
			continue
		case before.Base != nil && (d.Start == Start{} || d.Start.equal(before.Start)):
			day.carry(&x, &before)
		default:
			x.start()
		}
		if x.Base.Sign() <= 0 { // rounding must not leave nothing to divide by
			x.Base = &Amount{*big.NewInt(1)}
		}
		indices = append(indices, x)
	}
	return indices
}

func (s Start) equal(other Start) bool {
	return s.Previous == other.Previous && s.Base.Yen() == other.Base.Yen()
}

func byCode(issues []rules.Issue) map[spec.IssueCode]*rules.Issue {
	listed := make(map[spec.IssueCode]*rules.Issue, len(issues))
	for i := range issues {
		listed[issues[i].Code] = &issues[i]
	}
	return listed
}

// start gives an index its level from the file, at the day's base prices.
func (x *Index) start() {
	marketValue := new(big.Int)
	for _, m := range x.Members {
		marketValue.Add(marketValue, product(m.weighted(), int64(m.BasePrice)))
	}
	if x.Base, x.Previous = x.Start.Base, x.Start.Previous; x.Base == nil {
		x.Previous = cmp.Or(x.Previous, defaultPrevious)
		x.Base = &Amount{*scaled(marketValue, product(100, int64(spec.Yen)), product(int64(x.Previous)))}
	} else if x.Previous == 0 {
		x.Previous = valueOf(marketValue, x.Base)
	}
}

type opening struct {
	date      spec.Date
	listed    map[spec.IssueCode]*rules.Issue
	yesterday Yesterday
}

// split returns how many of yesterday's shares of an issue have become how many.
func (o *opening) split(code spec.IssueCode) (from, to int64) {
	if is := o.listed[code]; is != nil && o.yesterday.Date < is.ExDate && is.ExDate <= o.date && is.SplitFrom > 0 && is.SplitTo > 0 {
		return is.SplitFrom, is.SplitTo
	}
	return 1, 1
}

// afterSplit returns a member of yesterday's with its shares as they are counted today.
func (o *opening) afterSplit(m Member) Member {
	from, to := o.split(m.Issue)
	m.Counted = min(m.Counted*to/from, maxShares)
	return m
}

func (o *opening) members(d *Definition, before []Member) (members []Member) {
	held := make(map[spec.IssueCode]Member, len(before))
	for _, m := range before {
		held[m.Issue] = m
	}
	for _, row := range d.inForce(o.date) {
		issue := o.listed[row.Issue]
		if issue == nil {
			continue
		}
		m := Member{Row: row, Counted: cmp.Or(row.Shares, min(issue.ListedShares, maxShares)), BasePrice: issue.BasePrice}
		if old := held[row.Issue]; row.Shares != 0 && old.Shares == row.Shares && old.From == row.From {
			m.Counted = o.afterSplit(old).Counted
		}
		if m.Counted > 0 {
			members = append(members, m)
		}
	}
	return members
}

// carry adjusts the base so that, at yesterday's prices, today's members give yesterday's value.
func (o *opening) carry(x, before *Index) {
	closed, adjustment := new(big.Int), new(big.Int)
	changes := map[spec.IssueCode]int64{} // in weighted shares
	for _, m := range before.Members {
		closed.Add(closed, product(m.weighted(), int64(o.yesterday.Prices[m.Issue])))
		m = o.afterSplit(m)
		changes[m.Issue] -= m.weighted()
	}
	for _, m := range x.Members {
		changes[m.Issue] += m.weighted()
	}
	for code, change := range changes {
		if price, wasListed := o.yesterday.Prices[code]; wasListed {
			from, to := o.split(code)
			adjustment.Add(adjustment, scaled(product(change, int64(price)), product(from), product(to)))
		} else if issue := o.listed[code]; issue != nil {
			adjustment.Add(adjustment, product(change, int64(issue.BasePrice)))
		}
	}
	x.Previous, x.PreviousBase, x.Adjustment, x.Base = valueOf(closed, before.Base), before.Base, &Amount{*adjustment}, before.Base
	if closed.Sign() > 0 {
		x.Base = &Amount{*scaled(&before.Base.Int, new(big.Int).Add(closed, adjustment), closed)}
	}
}

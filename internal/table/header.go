package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxTitleRows is how far down the header is looked for.
const maxTitleRows = 100

// mostHeadingsSuggested keeps the message about a missing header short.
const mostHeadingsSuggested = 10

// header is a row read as headings.
type header struct {
	columns  []Column
	line     int
	headings []string
	places   []int // of each column among the headings, or -1
	known    int   // how many columns it has
	twice    error // two headings mean the same column
	absent   bool  // there are no headings, and the data begin on the next line
}

// headerSearch keeps the first of the rows that name the most columns.
type headerSearch struct {
	columns   []Column
	byHeading map[string]int
	best      header
	isDate    func(cell string) bool // nil unless dates need no heading
}

func newHeaderSearch(layout Layout, isDate func(cell string) bool) *headerSearch {
	s := &headerSearch{columns: layout.Columns, byHeading: map[string]int{}, best: header{columns: layout.Columns}}
	if layout.DatesNeedNoHeading {
		s.isDate = isDate
	}
	for i, column := range s.columns {
		s.byHeading[headingKey(column.Name)] = i
		for _, alias := range column.Aliases {
			s.byHeading[headingKey(alias)] = i
		}
	}
	return s
}

// headingNoise is what does not tell headings apart: spacing, and a unit that is the default one.
var headingNoise = regexp.MustCompile(`[\s_.#*-]+|[(\[](yen|jpy|円|¥|shares|株|jst)[)\]]$`)

func headingKey(heading string) string {
	return headingNoise.ReplaceAllString(strings.ToLower(narrow(heading)), "")
}

// offer reports whether the row is the best header so far.
func (s *headerSearch) offer(cells []string, line int) bool {
	h := header{columns: s.columns, line: line, places: make([]int, len(s.columns))}
	for i := range h.places {
		h.places[i] = -1
	}
	for place, cell := range cells {
		h.headings = append(h.headings, trim(cell))
		column, known := s.byHeading[headingKey(h.headings[place])]
		switch {
		case !known:
		case h.places[column] < 0:
			h.places[column] = place
			h.known++
		default:
			h.twice = fmt.Errorf("line %d: the headings %s and %s both mean %s: rename or remove one",
				line, Quote(h.headings[h.places[column]]), Quote(h.headings[place]), s.columns[column].Name)
		}
	}
	if h.known == 0 && s.best.known == 0 && s.isDate != nil {
		if h.places[0] = slices.IndexFunc(h.headings, s.isDate); h.places[0] >= 0 {
			h.known, h.absent, h.line = 1, true, line-1
		}
	}
	if h.known == 0 || h.known <= s.best.known && !s.best.absent {
		return false
	}
	s.best = h
	return true
}

// check says what keeps h from serving as the header.
func (h *header) check() error {
	if h.known == 0 {
		var names []string
		for _, column := range h.columns[:min(len(h.columns), mostHeadingsSuggested)] {
			names = append(names, column.Name)
		}
		return fmt.Errorf("no header in the first %d lines: begin with a row of headings, from %s, "+
			"separated by commas, semicolons or tabs", maxTitleRows, strings.Join(names, ","))
	}
	for i, column := range h.columns {
		if column.Required && h.places[i] < 0 {
			return fmt.Errorf("line %d: no column is headed %s: add it, or rename one of %s", h.line, column.Name, quoteAll(h.headings))
		}
	}
	return h.twice
}

package table

import "fmt"

// Tally gathers many like things into one warning.
type Tally struct {
	count int
	first string
}

// Add counts one more. It calls where only for the first.
func (t *Tally) Add(where func() string) {
	if t.count++; t.count == 1 {
		t.first = where()
	}
}

// Append appends the warning, if anything was counted.
func (t *Tally) Append(warnings []string, what string) []string {
	if t.count == 0 {
		return warnings
	}
	return append(warnings, fmt.Sprintf("%s: %d (first: %s)", what, t.count, t.first))
}

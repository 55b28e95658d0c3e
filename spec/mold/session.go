package mold

import (
	"fmt"
	"strconv"
	"time"

	"github.com/kehai/kehai/spec"
)

const dateLayout = "20060102"

// SessionOf names a session as Kehai does: by its trading day and, in two
// hexadecimal digits, the reboot count under which it was opened.
func SessionOf(date spec.Date, reboots uint8) Session {
	return Session(fmt.Appendf(date.At(0).Std().AppendFormat(nil, dateLayout), "%02X", reboots))
}

// Origin undoes SessionOf. Another venue's names have none.
func (s Session) Origin() (date spec.Date, reboots uint8, isKehai bool) {
	day, dayErr := time.Parse(dateLayout, string(s[:len(dateLayout)]))
	count, countErr := strconv.ParseUint(string(s[len(dateLayout):]), 16, 8)
	date, err := spec.ParseDate(day.Format(time.DateOnly))
	if dayErr != nil || countErr != nil || err != nil || SessionOf(date, uint8(count)) != s {
		return 0, 0, false
	}
	return date, uint8(count), true
}

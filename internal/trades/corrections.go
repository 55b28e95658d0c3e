package trades

import (
	"encoding/json"
	"fmt"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// corrections is stored beside the journal, because the public files can be
// removed or edited, and a journal can only be added to by a running day.
type corrections struct {
	Cancelled []ID `json:"cancelled_trades"`
}

// CancelledLater returns the trades that were taken out of a day while it was not running.
func CancelledLater(files disk.FS, dir string, date spec.Date) ([]ID, error) {
	content, err := recovery.ReadCorrections(files, dir, date)
	if err != nil || content == nil {
		return nil, err
	}
	var stored corrections
	if err := json.Unmarshal(content, &stored); err != nil {
		return nil, fmt.Errorf("the corrections of %v in %s are unreadable: %w", date, dir, err)
	}
	return stored.Cancelled, nil
}

// SetCancelledLater replaces the list that CancelledLater returns.
func SetCancelledLater(files disk.FS, dir string, date spec.Date, cancelled []ID) error {
	content, err := json.Marshal(corrections{cancelled})
	if err != nil {
		return err
	}
	return recovery.WriteCorrections(files, dir, date, content)
}

// String names the trade for a person.
func (id ID) String() string { return fmt.Sprintf("trade %d of %v", id.MatchID, id.Issue) }

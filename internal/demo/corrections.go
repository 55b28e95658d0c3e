package demo

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/spec"
)

// showCorrections prints one issue's rows of the day's differences.csv.
func showCorrections(out io.Writer, dataDir string, date spec.Date, issue spec.IssueCode) error {
	name := filepath.Join("files", date.String(), dayfiles.DifferencesName)
	content, err := os.ReadFile(filepath.Join(dataDir, name))
	if err != nil {
		return err
	}
	rows, err := csv.NewReader(bytes.NewReader(content)).ReadAll()
	if err != nil {
		return err
	}
	if len(rows) < 2 {
		return fmt.Errorf("%s lists nothing, although there was a reboot", name)
	}
	fmt.Fprintf(out, "          %s has %d rows, among them:\n\n", name, len(rows)-1)
	for i, row := range rows {
		if i == 0 || row[0] == issue.String() {
			fmt.Fprintf(out, "%8s %8s %14s %14s  %s\n", row[0], row[1], row[2], row[3], row[4])
		}
	}
	return nil
}

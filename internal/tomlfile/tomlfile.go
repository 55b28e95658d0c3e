// Package tomlfile reads the TOML files that people edit.
package tomlfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxBytes is the most that a file may hold.
const MaxBytes = 1 << 20

// Kind is a kind of file, as errors speak of it.
type Kind struct {
	Name   string // such as "a configuration"
	Sample string // the file of this kind that kehai init writes
}

// Read also takes the byte-order marks and UTF-16 that Windows tools write.
func (k Kind) Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w: check the path, or write %s with `kehai init`", err, k.Name)
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), MaxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("%w: name a TOML file, such as the %s that `kehai init` writes", err, k.Sample)
	}
	if len(text) > MaxBytes {
		return nil, fmt.Errorf("%s: over %d bytes is too large for %s: check the path", path, MaxBytes, k.Name)
	}
	return text, nil
}

// Explain words a mistake of syntax for someone who is editing the file.
func Explain(mistake *toml.DecodeError, text []byte) (line int, explained error) {
	line, column := mistake.Position()
	if lines := bytes.Split(text, []byte("\n")); line <= len(lines) && column <= len(lines[line-1]) {
		// Word processors and Japanese input put in spaces and quotes that only look right.
		if r, _ := utf8.DecodeRune(lines[line-1][column-1:]); strings.ContainsRune("\u00a0\u3000“”‘’＝", r) {
			return line, fmt.Errorf("%U at column %d is not a plain space, quote or =: type it again in ASCII", r, column)
		}
	}
	cause := strings.TrimPrefix(mistake.Error(), "toml: ")
	return line, fmt.Errorf("%+q: write TOML in UTF-8, one key = value a line, with text in quotes (single ones around a Windows path)", cause)
}

package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileBytes = 1 << 20

// Load reads a TOML file over the defaults, and validates the result. Relative
// paths in the file, and the default data folder, are counted from the file's
// folder. Its accounts, if it has any, replace the built-in ones.
func Load(path string) (Config, error) {
	text, err := readText(path)
	if err != nil {
		return Config{}, err
	}
	c, line, err := parse(text)
	if err != nil {
		return Config{}, fmt.Errorf("%s:%d: %w", path, line, err)
	}
	beside := func(name string) string {
		if filepath.IsAbs(name) {
			return name
		}
		return filepath.Join(filepath.Dir(path), name)
	}
	c.Data = beside(c.Data)
	if c.Holidays != "" {
		c.Holidays = beside(c.Holidays)
	}
	for i, name := range c.Issues {
		c.Issues[i] = beside(name)
	}
	return c, nil
}

// readText also takes the byte-order marks and UTF-16 that Windows tools write.
func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w: check the path, or write a configuration with `kehai init`", err)
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("%w: name a TOML file, such as the kehai.toml that `kehai init` writes", err)
	}
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("%s: over %d bytes is too large for a configuration: check the path", path, maxFileBytes)
	}
	return text, nil
}

// parse returns the settings, or an error and its line.
func parse(text []byte) (c Config, line int, err error) {
	c = Default()
	c.Accounts = nil
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&c); err != nil {
		line, err := explain(err, text)
		return Config{}, line, err
	}
	if c.Accounts == nil && lineOf(text, "accounts") == 0 {
		c.Accounts = Default().Accounts
	}
	for i := range c.Accounts {
		c.Accounts[i].Participant = cmp.Or(c.Accounts[i].Participant, c.Accounts[i].User)
	}
	if setting, ok := errors.AsType[*SettingError](c.Validate()); ok {
		return Config{}, max(1, lineOf(text, setting.Key)), setting
	}
	return c, 0, nil
}

// explain words the decoder's errors for someone who is editing the file.
func explain(err error, text []byte) (line int, explained error) {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := &unknown.Errors[0]
		line, _ = first.Position()
		table, depth := settingType(first.Key())
		place := "at the top of the file"
		if depth > 0 {
			place = "under " + strings.Join(first.Key()[:depth], ".")
		}
		return line, fmt.Errorf("%q is not a setting: those %s are %s", strings.Join(first.Key(), "."), place, strings.Join(keysOf(table), ", "))
	}
	decoding, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return 1, err
	}
	line, column := decoding.Position()
	if lines := bytes.Split(text, []byte("\n")); line <= len(lines) && column <= len(lines[line-1]) {
		// Word processors and Japanese input put in spaces and quotes that only look right.
		if r, _ := utf8.DecodeRune(lines[line-1][column-1:]); strings.ContainsRune("\u00a0\u3000“”‘’＝", r) {
			return line, fmt.Errorf("%U at column %d is not a plain space, quote or =: type it again in ASCII", r, column)
		}
	}
	cause := strings.TrimPrefix(decoding.Error(), "toml: ")
	if kind, depth := settingType(decoding.Key()); depth > 0 && depth == len(decoding.Key()) && strings.HasPrefix(cause, "cannot ") {
		return line, bad(strings.Join(decoding.Key(), "."), "has the wrong kind of value: write %s", describe(kind))
	}
	return line, fmt.Errorf("%+q: write TOML in UTF-8, one key = value a line, with text in quotes (single ones around a Windows path)", cause)
}

// settingType follows key from Config as far as it leads, and says how far that was.
func settingType(key []string) (kind reflect.Type, depth int) {
	kind = reflect.TypeFor[Config]()
	for _, part := range key {
		found := false
		for _, field := range fieldsOf(kind) {
			if strings.EqualFold(field.Tag.Get("toml"), part) {
				kind, found = field.Type, true
			}
		}
		if !found {
			break
		}
		depth++
	}
	return kind, depth
}

func fieldsOf(table reflect.Type) []reflect.StructField {
	if table.Kind() == reflect.Slice {
		table = table.Elem()
	}
	if table.Kind() != reflect.Struct {
		return nil
	}
	return reflect.VisibleFields(table)
}

func keysOf(table reflect.Type) (keys []string) {
	for _, field := range fieldsOf(table) {
		keys = append(keys, field.Tag.Get("toml"))
	}
	return keys
}

func describe(kind reflect.Type) string {
	switch {
	case kind.Kind() == reflect.Bool:
		return "true or false, with no quotes"
	case kind.Kind() == reflect.String:
		return "text in quotes"
	case kind.Kind() == reflect.Struct:
		return "a table, with its name in [ ] on a line of its own"
	case kind == reflect.TypeFor[[]string]():
		return `a list, such as ["issues.csv"]`
	case kind.Kind() == reflect.Slice:
		return "a table for each, with the name in [[ ]] on a line of its own"
	}
	return "a whole number, with no quotes"
}

// lineOf finds the line that sets key, or failing that the one that opens the
// nearest table around it. It returns 0 if there is neither.
func lineOf(text []byte, key string) (line int) {
	var parser unstable.Parser
	parser.Reset(text)
	table, accounts, longest := "", 0, 0
	for parser.NextExpression() {
		node := parser.Expression()
		var parts []string
		var place unstable.Range
		for keys := node.Key(); keys.Next(); {
			parts, place = append(parts, strings.ToLower(string(keys.Node().Data))), keys.Node().Raw
		}
		name := strings.Join(parts, ".")
		switch node.Kind {
		case unstable.ArrayTable:
			accounts++
			name = fmt.Sprintf("%s[%d]", name, accounts)
			table = name + "."
		case unstable.Table:
			table = name + "."
		default:
			name = table + name
		}
		if len(name) > longest && (key == name || strings.HasPrefix(key, name+".") || strings.HasPrefix(key, name+"[")) {
			line, longest = parser.Shape(place).Start.Line, len(name)
		}
	}
	return line
}

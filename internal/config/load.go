package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/kehai/kehai/internal/tomlfile"
)

// Load reads a TOML file over the defaults, and validates the result. Relative
// paths in the file, and the default data folder, are counted from the file's
// folder. Its accounts, if it has any, replace the built-in ones.
func Load(path string) (Config, error) {
	text, err := tomlfile.Kind{Name: "a configuration", Sample: "kehai.toml"}.Read(path)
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
	for _, name := range []*string{&c.Data, &c.Primary, &c.Holidays, &c.Rules, &c.Constituents, &c.Participants, &c.Certificates, &c.TLS.Certificate, &c.TLS.Key, &c.TLS.CA} {
		if *name != "" {
			*name = beside(*name)
		}
	}
	for i, name := range c.Issues {
		c.Issues[i] = beside(name)
	}
	return c, nil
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
	cause := strings.TrimPrefix(decoding.Error(), "toml: ")
	if kind, depth := settingType(decoding.Key()); depth > 0 && depth == len(decoding.Key()) && strings.HasPrefix(cause, "cannot ") {
		line, _ = decoding.Position()
		return line, bad(strings.Join(decoding.Key(), "."), "has the wrong kind of value: write %s", describe(kind))
	}
	return tomlfile.Explain(decoding, text)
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
	return slices.DeleteFunc(reflect.VisibleFields(table), func(field reflect.StructField) bool { return !field.IsExported() })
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
	table, counts, longest := "", map[string]int{}, 0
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
			counts[name]++
			name = fmt.Sprintf("%s[%d]", name, counts[name])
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

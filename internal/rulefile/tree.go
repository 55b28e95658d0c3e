package rulefile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/kehai/kehai/internal/tomlfile"
)

// node is a TOML value that knows its line and keeps its spelling, so that no price passes through a float.
type node struct {
	key      string // in a table
	line     int
	shape    shape
	text     string  // of a single value
	children []*node // of a table or a list
}

type shape uint8

const (
	table shape = iota
	list
	single
)

// mistake is an error at a line of the file.
type mistake struct {
	line int
	text string
}

func (m *mistake) Error() string { return fmt.Sprintf("%d: %s", m.line, m.text) }

func (n *node) errorf(format string, values ...any) error {
	return &mistake{n.line, fmt.Sprintf(format, values...)}
}

// get returns a table's value for a key, or nil.
func (n *node) get(key string) *node {
	if at := slices.IndexFunc(n.children, func(child *node) bool { return child.key == key }); at >= 0 {
		return n.children[at]
	}
	return nil
}

// only checks that n is a table with none but these keys.
func (n *node) only(place string, keys ...string) error {
	if n.shape != table {
		return n.errorf("%s: write a table, with the keys %s", place, strings.Join(keys, ", "))
	}
	for _, child := range n.children {
		if !slices.Contains(keys, child.key) {
			return child.errorf("%s: %q is not a key here: use %s", place, child.key, strings.Join(keys, ", "))
		}
	}
	return nil
}

// The keys of one table are searched in turn, which is slow only beyond any real file.
const maxLines = 10_000

type treeBuilder struct {
	parser   unstable.Parser
	newlines []int // their offsets
}

func parseTree(text []byte) (*node, error) {
	if bytes.Count(text, []byte("\n")) > maxLines || bytes.Count(text, []byte("=")) > 4*maxLines {
		return nil, &mistake{1, fmt.Sprintf("a rule file has at most %d lines of a few values each: check the path", maxLines)}
	}
	// Only the decoder finds a key that is there twice.
	if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
		line := 1
		if decoding, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, err = tomlfile.Explain(decoding, text)
		}
		return nil, &mistake{line, err.Error()}
	}
	var b treeBuilder
	for at, c := range text {
		if c == '\n' {
			b.newlines = append(b.newlines, at)
		}
	}
	root := &node{line: 1}
	b.parser.Reset(text)
	for section := root; b.parser.NextExpression(); {
		switch expression := b.parser.Expression(); expression.Kind {
		case unstable.Table:
			section = b.descend(root, expression)
		case unstable.ArrayTable:
			rows := b.descend(root, expression)
			section = &node{line: b.line(expression.Child(), rows.line)}
			rows.shape, rows.children = list, append(rows.children, section)
		default:
			b.fill(b.descend(section, expression), expression.Value())
		}
	}
	return root, nil
}

func (b *treeBuilder) line(of *unstable.Node, otherwise int) int {
	if of.Raw.Length == 0 {
		return otherwise
	}
	before, _ := slices.BinarySearch(b.newlines, int(of.Raw.Offset))
	return before + 1
}

// descend follows an expression's key from n, and makes what is not there yet.
func (b *treeBuilder) descend(n *node, expression *unstable.Node) *node {
	for keys := expression.Key(); keys.Next(); {
		if n.shape == list && len(n.children) > 0 {
			n = n.children[len(n.children)-1]
		}
		key := string(keys.Node().Data)
		if n.get(key) == nil {
			n.children = append(n.children, &node{key: key, line: b.line(keys.Node(), n.line)})
		}
		n = n.get(key)
	}
	return n
}

func (b *treeBuilder) fill(n *node, value *unstable.Node) {
	switch value.Kind {
	case unstable.InlineTable:
		for pairs := value.Children(); pairs.Next(); {
			b.fill(b.descend(n, pairs.Node()), pairs.Node().Value())
		}
	case unstable.Array:
		n.shape = list
		for items := value.Children(); items.Next(); {
			item := &node{line: b.line(items.Node(), n.line)}
			n.children = append(n.children, item)
			b.fill(item, items.Node())
		}
	default:
		n.shape, n.text = single, strings.TrimSpace(string(value.Data))
	}
}

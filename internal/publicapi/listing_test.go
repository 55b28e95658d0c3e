package publicapi

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// listing has a line for each exported name, with all that a user's code can depend on.
type listing struct {
	lines []string
	leaks []string // the lines that mention an internal or unexported type

	current *types.Package
}

func (l *listing) addPackage(p *types.Package) {
	l.current = p
	for _, name := range p.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := p.Scope().Lookup(name).(type) {
		case *types.Const:
			l.add(name, "const", object.Type(), " = "+object.Val().ExactString())
		case *types.Var:
			l.add(name, "var", object.Type(), "")
		case *types.Func:
			l.add(name, "", object.Type(), "")
		case *types.TypeName:
			l.addType(object)
		}
	}
}

func (l *listing) addType(object *types.TypeName) {
	name, t := object.Name(), object.Type()
	if object.IsAlias() {
		l.add(name, "type =", types.Unalias(t), "")
		return
	}
	switch underlying := t.Underlying().(type) {
	case *types.Interface: // one line, as a new method breaks those who implement it
		l.add(name, "type", underlying, "")
		return
	case *types.Struct:
		l.add(name, "type struct", nil, "")
		l.addFields(name, underlying)
	default:
		l.add(name, "type", underlying, "")
	}
	ofValue := types.NewMethodSet(t)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m := method.Obj(); m.Exported() && ofValue.Lookup(m.Pkg(), m.Name()) != nil {
			l.add(name+"."+m.Name(), "method", m.Type(), "")
		} else if m.Exported() {
			l.add(name+"."+m.Name(), "pointer method", m.Type(), "")
		}
	}
}

func (l *listing) addFields(owner string, s *types.Struct) {
	for field := range s.Fields() {
		t := field.Type()
		if pointer, ok := t.(*types.Pointer); ok {
			t = pointer.Elem()
		}
		inner, isStruct := t.Underlying().(*types.Struct)
		switch {
		case field.Exported() && field.Embedded():
			l.add(owner+"."+field.Name(), "embedded", field.Type(), "")
		case field.Exported():
			l.add(owner+"."+field.Name(), "field", field.Type(), "")
		case field.Embedded() && isStruct:
			l.addFields(owner, inner)
		}
	}
}

// hidden finds a type of an internal package, or an unexported one.
var hidden = regexp.MustCompile(`\binternal[/.]|\.[a-z]\w*($|[^\w./])`)

func (l *listing) add(name, kind string, t types.Type, value string) {
	path := func(p *types.Package) string { return strings.TrimPrefix(p.Path(), module) }
	var text string
	if t != nil {
		text = types.TypeString(withoutNames(t), path)
	}
	line := strings.Join(strings.Fields(path(l.current)+"."+name+" "+kind+" "+text), " ") + value
	if l.lines = append(l.lines, line); hidden.MatchString(strings.ReplaceAll(text, "...", " ")) {
		l.leaks = append(l.leaks, line)
	}
}

// withoutNames drops the names of parameters and results, which are free to change.
func withoutNames(t types.Type) types.Type {
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range tuple.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", withoutNames(v.Type())))
		}
		return types.NewTuple(vars...)
	}
	switch t := t.(type) {
	case *types.Signature:
		return types.NewSignatureType(nil, nil, nil, unnamed(t.Params()), unnamed(t.Results()), t.Variadic())
	case *types.Interface:
		var methods []*types.Func
		for m := range t.Methods() {
			methods = append(methods, types.NewFunc(token.NoPos, m.Pkg(), m.Name(), withoutNames(m.Type()).(*types.Signature)))
		}
		return types.NewInterfaceType(methods, nil)
	default:
		return t
	}
}

// onePackage is an importer.
type onePackage struct{ *types.Package }

func (o onePackage) Import(string) (*types.Package, error) { return o.Package, nil }

func TestListingFindsPromotedNamesAndLeaks(t *testing.T) {
	check := func(path, source string, imported *types.Package) *types.Package {
		positions := token.NewFileSet()
		file, err := parser.ParseFile(positions, "", source, 0)
		require.NoError(t, err)
		p, err := (&types.Config{Importer: onePackage{imported}}).Check(module+path, positions, []*ast.File{file}, nil)
		require.NoError(t, err)
		return p
	}
	var api listing
	api.addPackage(check("p", `package p
		import "rules"
		const Depth = 10
		type base struct{ Size, spare int }
		func (base) Len(all ...int) (n int)
		type Table struct { base; Ticks map[int]rules.Tick }
		func (*Table) Base() *base`, check("internal/rules", "package rules; type Tick int", nil)))

	leaks := []string{"p.Table.Ticks field map[int]internal/rules.Tick", "p.Table.Base pointer method func() *p.base"}
	assert.Equal(t, leaks, api.leaks)
	assert.Equal(t, []string{
		"p.Depth const untyped int = 10", "p.Table type struct", "p.Table.Size field int", leaks[0], leaks[1], "p.Table.Len method func(...int) int",
	}, api.lines)
}

package publicapi

import (
	"bytes"
	"encoding/json"
	"flag"
	"go/ast"
	"go/doc"
	"go/importer"
	"go/parser"
	"go/token"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	module   = "github.com/kehai/kehai/"
	listPath = "testdata/api.txt"
)

var update = flag.Bool("update", false, "add new names to "+listPath+"; none is ever removed")

// goPackage is what go list says of a package.
type goPackage struct {
	ImportPath, Name, Dir string
	GoFiles               []string
	Export                string // the file of its compiled types
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

func goList(t *testing.T, args ...string) (packages []goPackage) {
	command := exec.CommandContext(t.Context(), "go", append([]string{"list", "-json=ImportPath,Name,Dir,GoFiles,Export"}, args...)...)
	command.Stderr = t.Output()
	out, err := command.Output()
	require.NoError(t, err)
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p goPackage
		require.NoError(t, decoder.Decode(&p))
		packages = append(packages, p)
	}
	return packages
}

func publicPackages(t *testing.T) []goPackage {
	// go test reuses a result unless something that the test itself opened has changed.
	require.NoError(t, fs.WalkDir(os.DirFS("../.."), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (isInternal(path) || path != "." && path[0] == '.') {
			return fs.SkipDir
		}
		return err
	}))
	packages := slices.DeleteFunc(goList(t, "-find", module+"..."), func(p goPackage) bool { return p.Name == "main" || isInternal(p.ImportPath) })
	require.NotEmpty(t, packages)
	return packages
}

func TestPublicNamesAreThoseListed(t *testing.T) {
	args := []string{"-export"}
	for _, p := range publicPackages(t) {
		args = append(args, p.ImportPath)
	}
	var api listing
	for _, p := range goList(t, args...) {
		compiled, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(p.Export) }).Import(p.ImportPath)
		require.NoError(t, err)
		api.addPackage(compiled)
	}
	assert.Empty(t, api.leaks, "these mention a type that users cannot name")

	text, err := os.ReadFile(listPath)
	require.NoError(t, err)
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	assert.Empty(t, without(listed, api.lines), "these were promised, and are gone or changed")
	added := without(api.lines, listed)
	if *update {
		listed = slices.Sorted(slices.Values(append(listed, added...)))
		require.NoError(t, os.WriteFile(listPath, []byte(strings.Join(listed, "\n")+"\n"), 0o644))
		return
	}
	assert.Empty(t, added, "to promise these for good, run: go test ./internal/publicapi -update")
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

// A field is covered by its type's comment, and a constant or variable by its group's.
func TestPublicNamesHaveComments(t *testing.T) {
	for _, p := range publicPackages(t) {
		positions := token.NewFileSet()
		var files []*ast.File
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.ParseComments)
			require.NoError(t, err)
			files = append(files, file)
		}
		docs, err := doc.NewFromFiles(positions, files, p.ImportPath)
		require.NoError(t, err)
		assert.Empty(t, uncommented(docs), p.ImportPath)
	}
}

// selfEvident is the methods whose meaning the standard library gives.
var selfEvident = []string{"Error", "ServeHTTP", "String", "Unwrap"}

func uncommented(p *doc.Package) (names []string) {
	check := func(name, comment string) {
		if comment == "" {
			names = append(names, name)
		}
	}
	check("package "+p.Name, p.Doc)
	funcs, values := p.Funcs, slices.Concat(p.Consts, p.Vars)
	for _, t := range p.Types {
		check(t.Name, t.Doc)
		funcs, values = slices.Concat(funcs, t.Funcs, t.Methods), slices.Concat(values, t.Consts, t.Vars)
	}
	for _, f := range funcs {
		if f.Recv == "" || !slices.Contains(selfEvident, f.Name) {
			check(strings.TrimSpace(f.Recv+" "+f.Name), f.Doc)
		}
	}
	for _, group := range values {
		for _, s := range group.Decl.Specs {
			value := s.(*ast.ValueSpec)
			check(value.Names[0].Name, group.Doc+value.Doc.Text()+value.Comment.Text())
		}
	}
	return names
}

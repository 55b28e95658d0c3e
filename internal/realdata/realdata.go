// Package realdata finds real captures and lists for tests. They carry no
// licence, so they are kept beside the repository and not in it.
package realdata

import (
	"os"
	"path/filepath"
	"testing"
)

// Path returns the path of name in ../shared/data, counted from the root of
// the repository, and skips the test if it is not there.
func Path(tb testing.TB, name string) string {
	tb.Helper()
	root, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for !exists(filepath.Join(root, "go.mod")) && root != filepath.Dir(root) {
		root = filepath.Dir(root)
	}
	path := filepath.Join(root, "..", "shared", "data", filepath.FromSlash(name))
	if !exists(path) {
		tb.Skipf("needs real data that is not part of the repository: %s", path)
	}
	return path
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Package publicapi has only tests. They hold what is exported outside internal/ to
// the list in testdata/api.txt, as each name there must work in every later release.
package publicapi

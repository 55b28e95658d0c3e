package main

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestZipHoldsItsFilesInAFolderAndNoTimeOfTheBuild(t *testing.T) {
	var archive bytes.Buffer
	require.NoError(t, packZip(&archive, "kehai-v1", []file{{"docs/api.md", 0o644, []byte("text")}}))
	unpacked, err := zip.NewReader(bytes.NewReader(archive.Bytes()), int64(archive.Len()))
	require.NoError(t, err)
	content, err := fs.ReadFile(unpacked, "kehai-v1/docs/api.md")
	require.NoError(t, err)
	require.Equal(t, "text", string(content))
	require.Equal(t, 1980, unpacked.File[0].Modified.Year())
}

func TestEveryLinkOfTheManualLeadsToAFileOfTheArchive(t *testing.T) {
	papers, err := readPapers(os.DirFS("../.."))
	require.NoError(t, err)
	packed := map[string]bool{}
	for _, paper := range papers {
		packed[paper.name] = true
	}
	link := regexp.MustCompile(`\]\(([^):#]+)[)#]`)
	var links, broken []string
	for _, paper := range papers {
		if !strings.HasSuffix(paper.name, ".md") {
			continue
		}
		for _, found := range link.FindAllStringSubmatch(string(paper.content), -1) {
			links = append(links, found[1])
			if !packed[path.Join(path.Dir(paper.name), found[1])] {
				broken = append(broken, paper.name+": "+found[1])
			}
		}
	}
	require.Contains(t, links, "docs/running.md")
	require.Empty(t, broken)
}

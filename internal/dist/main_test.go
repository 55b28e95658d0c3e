package main

import (
	"archive/zip"
	"bytes"
	"io/fs"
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

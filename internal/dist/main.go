// Dist builds the release archives and their checksums, for `make dist`. The same
// commit, version and Go release give the same bytes on any host.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// No time of the build gets into an archive. This is the earliest that a zip file can hold.
var stamp = time.Date(1980, 1, 1, 0, 0, 0, 0, time.UTC)

type file struct {
	name    string
	mode    fs.FileMode
	content []byte
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 4 || !regexp.MustCompile(`^[\w.+-]+$`).MatchString(os.Args[2]) {
		log.Fatal("usage: dist FOLDER VERSION OS/ARCH...")
	}
	if err := release(os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		log.Fatal("dist: ", err)
	}
}

func release(dir, version string, platforms []string) error {
	papers, err := readPapers(os.DirFS("."))
	if err = errors.Join(err, os.MkdirAll(dir, 0o777)); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range platforms {
		system, processor, _ := strings.Cut(platform, "/")
		binary, err := build(version, system, processor)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		folder, suffix, pack := fmt.Sprintf("kehai-%s-%s-%s", version, system, processor), ".tar.gz", packTar
		if system == "windows" {
			binary.name, suffix, pack = binary.name+".exe", ".zip", packZip
		}
		var archive bytes.Buffer
		if err := pack(&archive, folder, append([]file{binary}, papers...)); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, folder+suffix), archive.Bytes(), 0o666); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive.Bytes()), folder+suffix)
	}
	fmt.Printf("%s", sums)
	return os.WriteFile(filepath.Join(dir, "SHA256SUMS"), sums, 0o666)
}

// readPapers reads the manual and all that it links to.
func readPapers(project fs.FS) (papers []file, err error) {
	for _, root := range []string{"LICENSE", "NOTICE", "README.md", "docs", "examples"} {
		err = errors.Join(err, fs.WalkDir(project, root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || strings.Contains(name, "/.") || strings.HasSuffix(name, "_test.go") || strings.HasSuffix(name, ".pyc") {
				return err
			}
			content, err := fs.ReadFile(project, name)
			papers = append(papers, file{name, 0o644, content})
			return err
		}))
	}
	return papers, err
}

func build(version, system, processor string) (file, error) {
	dir, err := os.MkdirTemp("", "kehai-dist-")
	if err != nil {
		return file{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }() // it is among the temporary files
	binary := filepath.Join(dir, "kehai")
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w -X main.release="+version, "-o", binary, "./cmd/kehai")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+processor, "GOAMD64=v1", "GOARM64=v8.0")
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return file{}, err
	}
	content, err := os.ReadFile(binary)
	return file{"kehai", 0o755, content}, err
}

func packTar(out io.Writer, folder string, files []file) error {
	compressed := gzip.NewWriter(out)
	archive := tar.NewWriter(compressed)
	for _, f := range files {
		if err := archive.WriteHeader(&tar.Header{Name: path.Join(folder, f.name), Mode: int64(f.mode), Size: int64(len(f.content)), ModTime: stamp}); err != nil {
			return err
		}
		if _, err := archive.Write(f.content); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressed.Close())
}

func packZip(out io.Writer, folder string, files []file) error {
	archive := zip.NewWriter(out)
	for _, f := range files {
		header := &zip.FileHeader{Name: path.Join(folder, f.name), Method: zip.Deflate, Modified: stamp}
		header.SetMode(f.mode)
		entry, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if _, err := entry.Write(f.content); err != nil {
			return err
		}
	}
	return archive.Close()
}

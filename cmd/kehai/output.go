package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
)

// addForceFlag adds --force.
func addForceFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("force", false, "overwrite files that exist")
}

// output is a file that appears whole or not at all. It is not buffered.
//
//	out, err := createOutput(cmd, path, *force) // before the long work
//	...
//	defer out.discard()
//	...
//	return out.commit()
type output struct {
	io.Writer
	path  string
	force bool
	file  *os.File // nil for standard output
	draft string   // the file's name until commit; empty for a device or a pipe
}

// createOutput opens path for writing, or standard output for "-". Without
// force it refuses a file that exists. Its errors are bad input.
func createOutput(cmd *cobra.Command, path string, force bool) (*output, error) {
	if path == "-" {
		return &output{Writer: cmd.OutOrStdout()}, nil
	}
	return createFile(path, force, 0o666)
}

func createFile(path string, force bool, mode fs.FileMode) (*output, error) {
	if path == "" {
		return nil, badInputf("the name of an output file is empty: give one")
	}
	out := &output{path: path, force: force}
	info, err := os.Stat(path)
	switch {
	case err != nil: // creating it will say why, unless it is simply not there
	case info.IsDir():
		return nil, badInputf("%s is a folder: name a file", path)
	case !info.Mode().IsRegular(): // such as /dev/null: there is nothing to overwrite
		out.file, err = os.OpenFile(path, os.O_WRONLY, 0)
		out.Writer = out.file
		return out, badInput(err)
	case !force:
		return nil, errExists(path)
	default:
		if out.path, err = filepath.EvalSymlinks(path); err != nil {
			return nil, badInput(err)
		}
		mode &= info.Mode().Perm() // what was private stays so
	}
	out.draft = filepath.Join(filepath.Dir(out.path), ".kehai-"+rand.Text()+".part")
	if out.file, err = os.OpenFile(out.draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode); err != nil {
		return nil, badInputf("cannot create %s: %w: name a file in a folder that exists and that you may write to", path, errors.Unwrap(err))
	}
	out.Writer = out.file
	return out, nil
}

func errExists(path string) error {
	return badInputf("%s exists: choose another name, or add --force to overwrite it", path)
}

// commit gives the finished file its name.
func (o *output) commit() error {
	if o.file == nil {
		return nil
	}
	file, draft := o.file, o.draft
	o.file = nil
	if draft == "" {
		return file.Close()
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		_ = os.Remove(draft)
		return fmt.Errorf("cannot write %s: %w", o.path, err)
	}
	if _, err := os.Stat(o.path); err == nil && !o.force {
		return fmt.Errorf("%s appeared in the meantime and was left alone: the result is in %s", o.path, draft)
	}
	return os.Rename(draft, o.path)
}

// discard removes the file unless it has been committed.
func (o *output) discard() {
	if o.file == nil {
		return
	}
	_ = o.file.Close()
	if o.draft != "" {
		_ = os.Remove(o.draft)
	}
	o.file = nil
}

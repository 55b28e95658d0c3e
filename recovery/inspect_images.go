package recovery

import (
	"fmt"
	"path/filepath"
	"strings"
)

const imageRemedy = "delete it, which costs only time"

// readImages reads each image's directory. Its parts are read when the journal reaches it.
func (in *inspector) readImages() {
	names, _ := in.store.fs.List(in.store.dayDir) // readCheckpoints has told of an error
	for _, name := range names {
		if !strings.HasPrefix(name, imagePrefix) {
			continue
		}
		image := &Image{files: in.store.fs, path: filepath.Join(in.store.dayDir, name)}
		if err := image.readDirectory(); err != nil {
			in.fault(fmt.Errorf("%s cannot be read: %w; %s", name, err, imageRemedy))
		} else {
			in.images = append(in.images, image)
		}
	}
}

// inspectImages checks those that follow the latest record.
func (in *inspector) inspectImages() {
	later := in.images[:0]
	for _, image := range in.images {
		if image.at != in.records.at {
			later = append(later, image)
			continue
		}
		in.Images++
		if err := in.inspectImage(image); err != nil {
			in.fault(fmt.Errorf("%w; %s", err, imageRemedy))
		}
	}
	in.images = later
}

func (in *inspector) inspectImage(image *Image) error {
	for _, part := range image.Parts {
		run, err := image.Read(part)
		if err != nil {
			return err
		}
		if next, begun := in.next[part.Stream]; begun && next != part.Next {
			err = fmt.Errorf("it goes on at number %d, where %d is next", part.Next, next)
		} else {
			err = in.Image(run)
		}
		if err != nil {
			return fmt.Errorf("%s: %v: %w", image.path, part.Stream, err)
		}
	}
	return nil
}

// noteStrayImages tells of those that the journal never reached, as when a crash took its tail.
func (in *inspector) noteStrayImages() {
	for _, image := range in.images {
		in.Notes = append(in.Notes, image.path+" follows a record that the journal does not hold, and is not used")
	}
}

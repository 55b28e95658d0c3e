package recovery

import (
	"cmp"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// An image file is a frame with the directory, and then a frame with a run for each stream.
const (
	imagePrefix = "image-"
	imageMagic  = "KEHAIIMG"

	imageHeadBytes  = 36 // the place in the journal, and the time
	imageEntryBytes = 27 // the stream, its next number, and the offset and size of its frame

	// Images take no more than one part in this many of the journal's size.
	journalPerImage = 8
)

// Image holds, for each of some streams, messages that stand for all that it had
// published at one place in the journal, so that a reader need not begin at the start
// of the day. Unlike a checkpoint it is kept all day. Nothing depends on it but speed.
type Image struct {
	Time  spec.Time // of the last batch before it
	Parts []ImagePart

	files disk.FS
	path  string
	at    position
}

// ImagePart is one stream's share of an Image.
type ImagePart struct {
	Stream Stream
	Next   uint64 // the stream's first number after the image

	offset     int64
	frameBytes int
}

// Images steps through a day's images, newest first, or the latest day's if date is zero. It
// passes over those that cannot be read or do not fit the journal. The exchange may be running.
func Images(files disk.FS, dir string, date spec.Date) iter.Seq[*Image] {
	if dates, _ := Dates(files, dir); date == 0 && len(dates) > 0 {
		date = dates[len(dates)-1]
	}
	return imagesIn(files, dayDir(dir, date))
}

// Images is the function of that name, for the Store's day. Any goroutine may call it.
func (s *Store) Images() iter.Seq[*Image] { return imagesIn(s.fs, s.dayDir) }

func imagesIn(files disk.FS, dayDir string) iter.Seq[*Image] {
	return func(yield func(*Image) bool) {
		journal, err := files.Open(filepath.Join(dayDir, journalName))
		if err != nil {
			return
		}
		defer func() { _ = journal.Close() }() // it was only read
		names, _ := files.List(dayDir)
		for _, name := range slices.Backward(names) {
			image := &Image{files: files, path: filepath.Join(dayDir, name)}
			if strings.HasPrefix(name, imagePrefix) && image.readDirectory() == nil && image.fits(journal) && !yield(image) {
				return
			}
		}
	}
}

// fits reports whether the journal still has the record that the image follows.
func (i *Image) fits(journal disk.File) bool {
	header := make([]byte, frameHeaderBytes)
	n, _ := journal.ReadAt(header, i.at.lastOffset)
	_, valid := parseFrameHeader(header, i.at.lastOffset)
	return n == len(header) && valid && le.Uint32(header) == i.at.lastSum
}

func (i *Image) readFrame(offset int64) ([]byte, error) {
	file, err := i.files.Open(i.path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	size, err := file.Size()
	if err = cmp.Or(err, readFileHeader(file, i.path, imageMagic)); err != nil {
		return nil, err
	}
	header := make([]byte, frameHeaderBytes)
	_, _ = file.ReadAt(header, offset) // what is not read fails its checksum
	h, valid := parseFrameHeader(header, offset)
	if !valid || int64(h.payloadBytes) > size {
		return nil, &DamageError{i.path, offset, "the frame's header is wrong"}
	}
	payload := make([]byte, h.payloadBytes)
	_, _ = file.ReadAt(payload, offset+frameHeaderBytes)
	content, err := h.unpack(payload, new([]byte))
	if err != nil {
		return nil, &DamageError{i.path, offset, err.Error()}
	}
	return content, nil
}

func (i *Image) readDirectory() error {
	content, err := i.readFrame(fileHeaderBytes)
	if err != nil {
		return err
	}
	return i.decodeDirectory(content)
}

func (i *Image) decodeDirectory(content []byte) error {
	in := cursor{rest: content}
	i.at = position{in.uint64(), int64(in.uint64()), int64(in.uint64()), in.uint32()}
	i.Time = spec.Time(in.uint64())
	for len(in.rest) > 0 {
		i.Parts = append(i.Parts, ImagePart{in.stream(), in.uint64(), int64(in.uint64()), int(in.uint32())})
	}
	return in.err
}

// Read returns a part's messages. The run's First is the part's Next.
func (i *Image) Read(part ImagePart) (*Run, error) {
	content, err := i.readFrame(part.offset)
	if err != nil {
		return nil, err
	}
	in, run := cursor{rest: content}, &Run{}
	if run.decode(&in); in.err != nil || run.Stream != part.Stream || run.First != part.Next {
		return nil, &DamageError{i.path, part.offset, "the frame holds other messages than the directory says"}
	}
	return run, nil
}

// ReadPackets is the function of that name, for what follows the image.
func (i *Image) ReadPackets(each func(at spec.Time, stream Stream, packet []byte) error) error {
	return readJournal(i.files, filepath.Join(filepath.Dir(i.path), journalName), i.at, packetsTo(each))
}

// ImageDue reports whether the journal has grown by enough since the last image:
// by leastBytes, and by eight times that image's size.
func (c *Checkpoint) ImageDue(leastBytes int64) bool {
	var lastOffset, lastBytes int64
	for last := range c.store.Images() {
		for _, part := range last.Parts {
			lastBytes += int64(part.frameBytes)
		}
		lastOffset = last.at.offset
		break
	}
	return c.at.offset-lastOffset >= max(leastBytes, journalPerImage*lastBytes, 1)
}

// SaveImage keeps an image at the checkpoint's place, once Save has succeeded. Each run has the
// messages that stand for its stream, and as First the stream's next number at that place.
func (c *Checkpoint) SaveImage(at spec.Time, runs []Run) error {
	directory := le.AppendUint64(le.AppendUint64(le.AppendUint64(nil, c.at.records), uint64(c.at.offset)), uint64(c.at.lastOffset))
	directory = le.AppendUint64(le.AppendUint32(directory, c.at.lastSum), uint64(at))
	parts := &framer{frames: make([]byte, fileHeaderBytes+frameHeaderBytes+imageHeadBytes+imageEntryBytes*len(runs))}
	for i := range runs {
		offset := len(parts.frames)
		if parts.content = runs[i].append(parts.content[:0]); len(parts.content) > maxPayloadBytes {
			return fmt.Errorf("%v is too large for an image", runs[i].Stream)
		}
		parts.add(int64(offset), true, 0, 0)
		directory = le.AppendUint64(le.AppendUint64(runs[i].Stream.append(directory), runs[i].First), uint64(offset))
		directory = le.AppendUint32(directory, uint32(len(parts.frames)-offset))
	}
	head := &framer{content: directory, frames: fileHeader(imageMagic)}
	head.add(fileHeaderBytes, false, 0, 0)
	copy(parts.frames, head.frames)

	// One draft name for all images, so that crashes leave no heap of them.
	s := c.store
	next := filepath.Join(s.dayDir, "next-image")
	if err := disk.Replace(s.fs, next, parts.frames); err != nil {
		return err
	}
	return s.fs.Rename(next, filepath.Join(s.dayDir, fmt.Sprintf("%s%016d", imagePrefix, c.at.records)))
}

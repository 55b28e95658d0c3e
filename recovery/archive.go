package recovery

import (
	"fmt"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kehai/kehai/recovery/disk"
)

const (
	blockBytes = 64 << 10
	// Short binary messages pack poorly, and are wanted back fastest.
	leastPackedMessageBytes = 128
	maxSpareDrafts          = 64
	// A commit leaves up to this many full blocks for later, rather than wait for a checkpoint's write.
	maxDeferredDrafts = 256
	// A reader that is running lets go of the lock well within this.
	lockSpin = 200 * time.Microsecond
)

// Archive holds every published message of the day by stream and number. Each
// stream is cut into blocks, of which only the last is in memory. Everything in
// it can be made again from the journal.
//
// Any goroutine may read it. A reader holds the lock only to find a block.
type Archive struct {
	file disk.File
	path string

	mu      sync.Mutex
	series  map[Stream]*series
	ordered []*series // as they began, so that checkpoints repeat
	latest  map[Stream]*series
	full    []*draft // waiting to be written
	cut     []*draft // short of full, and waiting for a checkpoint to write them
	spare   []*draft
	grown   chan struct{} // nil unless somebody waits for more
	waited  time.Duration // the writer's longest wait for mu

	openJournal func() (*scanner, error)
	mending     sync.Mutex
	mends       atomic.Uint64
	unmendable  error

	rush rushMeter

	appending sync.Mutex // comes before mu, and guards the rest
	fileBytes int64
	framer    framer
	writing   []*draft
}

type series struct {
	stream Stream
	first  uint64
	next   uint64
	blocks []block
	open   *draft // the last block, while it has room
}

type block struct {
	first      uint64
	offset     int64
	frameBytes uint32
	draft      *draft // until it has been written
}

// draft is a block in memory. It only grows, so a reader needs no lock for the part that it saw.
type draft struct {
	run     Run
	packed  []byte // run, if the journal has packed it already
	series  *series
	block   int
	readers atomic.Int32
	written block
}

func newArchive(file disk.File, path string) *Archive {
	return &Archive{file: file, path: path, series: map[Stream]*series{}, latest: map[Stream]*series{}}
}

func (a *Archive) begin(stream Stream, first uint64) *series {
	s := &series{stream: stream, first: first, next: first}
	a.series[stream], a.ordered = s, append(a.ordered, s)
	anyEpoch := Stream{Kind: stream.Kind, Index: stream.Index}
	if newest := a.latest[anyEpoch]; newest == nil || newest.stream.Epoch < stream.Epoch {
		a.latest[anyEpoch] = s
	}
	return s
}

func (a *Archive) lockAsWriter() {
	if a.mu.TryLock() {
		return
	}
	// To sleep would be to wake up in the queue of the reader's processor, behind all its work.
	began := time.Now()
	for !a.mu.TryLock() {
		if time.Since(began) > lockSpin {
			a.mu.Lock()
			break
		}
	}
	a.waited = max(a.waited, time.Since(began))
}

// LongestWait returns the longest that a commit has waited for a reader.
func (a *Archive) LongestWait() time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.waited
}

// check refuses runs that would leave a hole or use a number twice.
func (a *Archive) check(runs []Run) error {
	a.lockAsWriter()
	defer a.mu.Unlock()
	for i := range runs {
		run := &runs[i]
		next := run.First
		if s := a.series[run.Stream]; s != nil {
			next = s.next
		}
		for j := range i {
			if runs[j].Stream == run.Stream {
				next = runs[j].Next()
			}
		}
		total := 0
		for _, size := range run.Sizes {
			total += int(size)
		}
		if run.First != next || total != len(run.Data) {
			return fmt.Errorf("%v is at number %d, and cannot take a run from %d of %d bytes whose sizes add up to %d",
				run.Stream, next, run.First, len(run.Data), total)
		}
	}
	return nil
}

// add makes the runs readable, all at one moment. It touches no disk.
// A run that is given packed as well becomes a block of its own.
func (a *Archive) add(runs []Run, packed ...[]byte) {
	a.lockAsWriter()
	defer a.mu.Unlock()
	if a.grown != nil {
		close(a.grown)
		a.grown = nil
	}
	for i := range runs {
		run := &runs[i]
		s := a.series[run.Stream]
		if s == nil {
			s = a.begin(run.Stream, run.First)
		}
		a.rush.messages += uint64(len(run.Sizes))
		if i < len(packed) && len(packed[i]) > 0 {
			a.addWhole(s, run, packed[i])
			continue
		}
		for sizes, data := run.Sizes, run.Data; len(sizes) > 0; {
			open := &a.openDraft(s).run
			count, taken := 0, 0
			for ; count < len(sizes) && len(open.Data)+taken < blockBytes; count++ {
				taken += int(sizes[count])
			}
			open.Sizes, open.Data = append(open.Sizes, sizes[:count]...), append(open.Data, data[:taken]...)
			sizes, data, s.next = sizes[count:], data[taken:], s.next+uint64(count)
			if len(open.Data) >= blockBytes {
				a.full, s.open = append(a.full, s.open), nil
			}
		}
	}
}

func (a *Archive) addWhole(s *series, run *Run, packed []byte) {
	if s.open != nil {
		a.full, s.open = append(a.full, s.open), nil
	}
	d := a.openDraft(s)
	d.run.Sizes, d.run.Data, d.packed = append(d.run.Sizes, run.Sizes...), append(d.run.Data, run.Data...), append(d.packed, packed...)
	a.full, s.open, s.next = append(a.full, d), nil, run.Next()
}

func (a *Archive) openDraft(s *series) *draft {
	if s.open != nil {
		return s.open
	}
	if last := len(a.spare) - 1; last >= 0 {
		s.open, a.spare = a.spare[last], a.spare[:last]
	} else {
		s.open = &draft{}
	}
	d := s.open
	d.run = Run{Stream: s.stream, First: s.next, Sizes: d.run.Sizes[:0], Data: d.run.Data[:0]}
	d.series, d.block, d.packed = s, len(s.blocks), d.packed[:0]
	s.blocks = append(s.blocks, block{first: s.next, draft: d})
	return d
}

// writeFull is write for the goroutine that commits.
func (a *Archive) writeFull() error {
	a.lockAsWriter()
	waiting := len(a.full)
	a.mu.Unlock()
	switch {
	case waiting > maxDeferredDrafts:
		a.appending.Lock()
	case waiting == 0 || !a.appending.TryLock():
		return nil
	}
	defer a.appending.Unlock()
	return a.write(&a.full, a.lockAsWriter)
}

// writeAll writes every block that takes no more, and returns the size of the file.
func (a *Archive) writeAll() (fileBytes int64, err error) {
	a.appending.Lock()
	defer a.appending.Unlock()
	if err = a.write(&a.full, a.mu.Lock); err == nil {
		err = a.write(&a.cut, a.mu.Lock)
	}
	return a.fileBytes, err
}

// write moves a queue's blocks from memory to the file. If it fails they stay
// readable in memory, and are tried again the next time. lock takes mu.
func (a *Archive) write(queue *[]*draft, lock func()) error {
	lock()
	a.writing = append(a.writing[:0], *queue...)
	a.mu.Unlock()
	if len(a.writing) == 0 {
		return nil
	}

	f := &a.framer
	f.frames = f.frames[:0]
	for _, d := range a.writing {
		start := len(f.frames)
		offset := a.fileBytes + int64(start)
		if len(d.packed) == 0 {
			f.addBlock(&d.run, offset)
		} else {
			f.frames = append(append(f.frames, make([]byte, frameHeaderBytes)...), d.packed...)
			sealFrame(f.frames[start:], d.run.size(), offset, 0, 0)
		}
		d.written = block{first: d.run.First, offset: offset, frameBytes: uint32(len(f.frames) - start)}
	}
	if _, err := a.file.WriteAt(f.frames, a.fileBytes); err != nil {
		return err
	}
	a.fileBytes += int64(len(f.frames))

	lock()
	defer a.mu.Unlock()
	for _, d := range a.writing {
		d.series.blocks[d.block] = d.written
		if d.readers.Load() == 0 && len(a.spare) < maxSpareDrafts {
			a.spare = append(a.spare, d)
		}
	}
	*queue = slices.Delete(*queue, 0, len(a.writing))
	clear(a.writing)
	return nil
}

func (f *framer) addBlock(run *Run, offset int64) {
	if !run.packsWell() {
		f.addPlain(offset, run.append, 0, 0)
		return
	}
	f.content = run.append(f.content[:0])
	f.add(offset, true, 0, 0)
}

func (r *Run) packsWell() bool {
	return len(r.Data) >= leastPackedMessageBytes*len(r.Sizes)
}

// Latest returns the stream with the highest epoch for a group or an account,
// and the number after its last message. It is zero if nothing was published.
func (a *Archive) Latest(kind Kind, index uint16) (stream Stream, next uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.latest[Stream{Kind: kind, Index: index}]; s != nil {
		return s.stream, s.next
	}
	return Stream{Kind: kind, Index: index}, 0
}

// Grown returns a channel that is closed by the next commit.
func (a *Archive) Grown() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.grown == nil {
		a.grown = make(chan struct{})
	}
	return a.grown
}

// Range returns a stream's first number and the one after its last, or zeros if it has no message.
func (a *Archive) Range(stream Stream) (first, next uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.series[stream]; s != nil {
		return s.first, s.next
	}
	return 0, 0
}

// Read hands over up to count messages from number first on: as many as there
// are, and none if the stream has no such number. A message is valid only during the call.
// A block that cannot be read is first made again, which takes a pass over the journal.
func (a *Archive) Read(stream Stream, first uint64, count int, each func(message []byte) error) error {
	for mended := false; count > 0; {
		mends := a.mends.Load()
		b, run, found := a.find(stream, first)
		if !found {
			return nil
		}
		var n int
		var damage, err error
		if b.draft != nil {
			n, err = run.emit(first, count, each)
			b.draft.readers.Add(-1)
		} else if n, damage, err = a.readBlock(stream, b, first, count, each); damage != nil {
			if mended {
				return damage
			}
			if err := a.mend(mends); err != nil {
				return fmt.Errorf("%w, and %w", damage, err)
			}
		}
		if err != nil {
			return err
		}
		first, count, mended = first+uint64(n), count-n, damage != nil
	}
	return nil
}

// find returns the block that holds a number and, if it is a draft, what it holds so far.
func (a *Archive) find(stream Stream, number uint64) (b block, run Run, found bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.series[stream]
	if s == nil || number < s.first || number >= s.next {
		return block{}, Run{}, false
	}
	b = s.blocks[sort.Search(len(s.blocks), func(i int) bool { return s.blocks[i].first > number })-1]
	if b.draft != nil {
		b.draft.readers.Add(1)
		run = b.draft.run
	}
	return b, run, true
}

func (r *Run) emit(first uint64, count int, each func([]byte) error) (int, error) {
	sizes, offset := r.Sizes[first-r.First:], 0
	for _, size := range r.Sizes[:first-r.First] {
		offset += int(size)
	}
	sizes = sizes[:min(count, len(sizes))]
	for _, size := range sizes {
		end := offset + int(size)
		if err := each(r.Data[offset:end:end]); err != nil {
			return 0, err
		}
		offset = end
	}
	return len(sizes), nil
}

type blockBuffers struct {
	frame, unpacked []byte
	run             Run
}

var blockBufferPool = sync.Pool{New: func() any { return new(blockBuffers) }} // any: sync.Pool's signature

// readBlock tells what is wrong with the block apart from an error of each.
func (a *Archive) readBlock(stream Stream, b block, first uint64, count int, each func([]byte) error) (n int, damage, err error) {
	buffers, _ := blockBufferPool.Get().(*blockBuffers)
	defer blockBufferPool.Put(buffers)
	if err := a.load(b, buffers); err != nil {
		return 0, err, nil
	}
	run := &buffers.run
	if run.Stream != stream || first < run.First || first >= run.Next() {
		return 0, &DamageError{a.path, b.offset, "the block holds other messages than the index says"}, nil
	}
	n, err = run.emit(first, count, each)
	return n, nil, err
}

// load reads a written block into buffers.run.
func (a *Archive) load(b block, buffers *blockBuffers) error {
	frame := slices.Grow(buffers.frame[:0], int(b.frameBytes))[:b.frameBytes]
	buffers.frame = frame
	if n, err := a.file.ReadAt(frame, b.offset); n < len(frame) {
		return fmt.Errorf("read %s at offset %d: %w", a.path, b.offset, err)
	}
	h, valid := parseFrameHeader(frame, b.offset)
	if !valid {
		return &DamageError{a.path, b.offset, "the block's header is wrong"}
	}
	content, err := h.unpack(frame[frameHeaderBytes:], &buffers.unpacked)
	if err == nil {
		in := cursor{rest: content}
		buffers.run.decode(&in)
		err = in.err
	}
	if err != nil {
		return &DamageError{a.path, b.offset, "the block is unreadable: " + err.Error()}
	}
	return nil
}

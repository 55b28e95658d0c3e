package recovery

import (
	"errors"
	"fmt"
	"slices"
)

// blockCheck makes an archive's written blocks again from the journal's runs, and compares.
type blockCheck struct {
	archive *Archive
	remakes map[Stream]*remake
	left    int // blocks
	buffers blockBuffers
	wrong   func(r *remake, damage error)
}

// remake is one stream's block that is being put together.
type remake struct {
	blocks []block
	ends   []uint64 // the number after each block's last
	index  int
	run    Run
}

func (a *Archive) newBlockCheck(wrong func(r *remake, damage error)) *blockCheck {
	a.mu.Lock()
	defer a.mu.Unlock()
	c := &blockCheck{archive: a, remakes: map[Stream]*remake{}, wrong: wrong}
	for _, s := range a.ordered {
		r := &remake{blocks: slices.Clone(s.blocks), run: Run{Stream: s.stream, First: s.first}}
		for i, b := range s.blocks {
			if i > 0 {
				r.ends = append(r.ends, b.first)
			}
		}
		r.ends = append(r.ends, s.next)
		c.remakes[s.stream], c.left = r, c.left+len(s.blocks)
	}
	return c
}

func (c *blockCheck) add(batch *Batch) {
	for i := range batch.Runs {
		r := c.remakes[batch.Runs[i].Stream]
		if r == nil || batch.Runs[i].First != r.run.Next() {
			continue
		}
		for message := range batch.Runs[i].Messages() {
			if r.index == len(r.blocks) {
				break
			}
			r.run.Sizes, r.run.Data = append(r.run.Sizes, uint16(len(message))), append(r.run.Data, message...)
			if r.run.Next() == r.ends[r.index] {
				c.compare(r)
				r.run = Run{Stream: r.run.Stream, First: r.run.Next(), Sizes: r.run.Sizes[:0], Data: r.run.Data[:0]}
				r.index, c.left = r.index+1, c.left-1
			}
		}
	}
}

func (c *blockCheck) compare(r *remake) {
	b := r.blocks[r.index]
	if b.draft != nil {
		return
	}
	err := c.archive.load(b, &c.buffers)
	if err == nil && !c.buffers.run.Equal(&r.run) {
		err = &DamageError{c.archive.path, b.offset, "the block holds other messages than the journal"}
	}
	if err != nil {
		c.wrong(r, err)
	}
}

// mend reads the whole journal, and replaces every block that differs from it.
// Readers that met damage at the same time share one pass.
func (a *Archive) mend(mendsSeen uint64) error {
	a.mending.Lock()
	defer a.mending.Unlock()
	// A journal that could not be read is not tried again for every request.
	if a.mends.Load() != mendsSeen || a.unmendable != nil {
		return a.unmendable
	}
	defer a.mends.Add(1)
	var f framer
	check := a.newBlockCheck(func(r *remake, _ error) { a.replace(r, &f) })
	records, err := a.openJournal()
	if err == nil {
		err = records.each(func(batch *Batch) error { check.add(batch); return nil })
	}
	if err != nil {
		err = fmt.Errorf("it cannot be made again: %w", err)
	}
	if _, lasting := errors.AsType[*DamageError](err); lasting {
		a.unmendable = err
	}
	return err
}

// replace writes a block where it was, so that the checkpoints that name it hold.
// Failing that, it is kept in memory until it is written at the archive's end.
func (a *Archive) replace(r *remake, f *framer) {
	b := r.blocks[r.index]
	f.frames = f.frames[:0]
	if f.addBlock(&r.run, b.offset); len(f.frames) == int(b.frameBytes) {
		if _, err := a.file.WriteAt(f.frames, b.offset); err == nil {
			return
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	d := &draft{run: r.run, series: a.series[r.run.Stream], block: r.index}
	d.run.Sizes, d.run.Data = slices.Clone(d.run.Sizes), slices.Clone(d.run.Data)
	d.series.blocks[d.block].draft, a.full = d, append(a.full, d)
}

// Mends counts the times that damage was met, and the archive checked against the journal.
func (a *Archive) Mends() uint64 { return a.mends.Load() }

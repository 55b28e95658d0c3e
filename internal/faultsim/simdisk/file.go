package simdisk

import (
	"bytes"
	"io"
)

// A sector is written whole or not at all.
const sectorBytes = 512

// content is a file's bytes, as the operating system and as the disk have them.
type content struct {
	cached, durable []byte
	unsynced        []version
}

// version is the sectors that one change touched, and the file's size after it.
type version struct {
	offset  int
	sectors []byte
	size    int
}

// changed notes that some of the cached bytes have changed.
func (c *content) changed(from, to int) {
	from -= from % sectorBytes
	to = min((to+sectorBytes-1)/sectorBytes*sectorBytes, len(c.cached))
	c.unsynced = append(c.unsynced, version{from, bytes.Clone(c.cached[from:to]), len(c.cached)})
}

// flush gives each sector of the disk, and the size, as many of the unsynced
// changes as reached says, and forgets the rest.
func (c *content) flush(reached func() int) {
	size := len(c.durable)
	if n := reached(); n > 0 {
		size = c.unsynced[n-1].size
	}
	bySector := map[int]int{}
	for i, v := range c.unsynced {
		c.durable = resize(c.durable, max(len(c.durable), v.size))
		for at := 0; at < len(v.sectors); at += sectorBytes {
			n, drawn := bySector[v.offset+at]
			if !drawn {
				n = reached()
				bySector[v.offset+at] = n
			}
			if i < n {
				copy(c.durable[v.offset+at:], v.sectors[at:min(at+sectorBytes, len(v.sectors))])
			}
		}
	}
	c.durable, c.unsynced = resize(c.durable, size), nil
}

func (c *content) sync() {
	for _, v := range c.unsynced {
		c.durable = resize(c.durable, v.size)
		copy(c.durable[v.offset:], v.sectors)
	}
	c.unsynced = c.unsynced[:0]
}

func resize(data []byte, size int) []byte {
	if size <= len(data) {
		return data[:size]
	}
	return append(data, make([]byte, size-len(data))...)
}

// file implements disk.File.
type file struct {
	disk *Disk
	*content
}

func (f file) ReadAt(p []byte, offset int64) (int, error) {
	if f.disk.down {
		return 0, ErrDown
	}
	n := copy(p, f.cached[min(int(offset), len(f.cached)):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f file) WriteAt(p []byte, offset int64) (n int, err error) {
	d := f.disk
	if d.down {
		return 0, ErrDown
	}
	if !d.alive() {
		p, err = p[:d.random.IntN(len(p)+1)], ErrDown
	}
	if room := max(0, int64(len(f.cached))+d.freeBytes-offset); int64(len(p)) > room {
		p, err = p[:room], ErrFull
	}
	if len(p) > 0 {
		end := int(offset) + len(p)
		size := max(len(f.cached), end)
		d.freeBytes -= int64(size - len(f.cached))
		f.cached = resize(f.cached, size)
		copy(f.cached[offset:], p)
		f.changed(int(offset), end)
	}
	return len(p), err
}

func (f file) Size() (int64, error) { return int64(len(f.cached)), nil }
func (f file) Close() error         { return nil }

func (f file) Truncate(size int64) error {
	if !f.disk.alive() {
		return ErrDown
	}
	f.disk.freeBytes += max(0, int64(len(f.cached))-size)
	f.cached = resize(f.cached, int(size))
	f.unsynced = append(f.unsynced, version{size: int(size)})
	return nil
}

func (f file) Sync() error {
	d := f.disk
	switch {
	case !d.alive():
		return ErrDown
	case countDown(&d.syncsLeft):
		f.flush(d.reach(len(f.unsynced)))
		f.unsynced = []version{{size: len(f.cached)}} // only data is forgotten
		return ErrSync
	}
	f.sync()
	return nil
}

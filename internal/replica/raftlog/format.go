package raftlog

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/recovery"
)

const (
	stateMagic      = "KEHAIRFS"
	segmentMagic    = "KEHAIRFL"
	formatVersion   = 1
	fileHeaderBytes = 12

	// docs/replicas.md has a frame's layout.
	frameHeaderBytes = 41
	// MaxEntryBytes is the most that an entry may hold.
	MaxEntryBytes = 256 << 20
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func damage(path string, offset int64, cause string) error {
	return fmt.Errorf("%w: move this replica's data folder away and start it again, and it rejoins from the others",
		&recovery.DamageError{Path: path, Offset: offset, Cause: cause})
}

func fileHeader(magic string) []byte { return le.AppendUint32([]byte(magic), formatVersion) }

func checkFileHeader(path, magic string, content []byte) error {
	if len(content) < fileHeaderBytes || string(content[:len(magic)]) != magic {
		return damage(path, 0, "it does not begin with "+magic)
	}
	if version := le.Uint32(content[len(magic):]); version != formatVersion {
		return fmt.Errorf("%s has format version %d, and this Kehai reads version %d: use a later release", path, version, formatVersion)
	}
	return nil
}

// state is all that is kept apart from the entries.
type state struct {
	ID   uint64 `json:"id"`
	Term uint64 `json:"term"`
	Vote uint64 `json:"vote"`
	// Generation names the segments that count, so that one write can disown them all.
	Generation uint64 `json:"generation"`
	// The base stands for every entry up to it.
	BaseIndex  uint64 `json:"base_index"`
	BaseTerm   uint64 `json:"base_term"`
	BaseConfig []byte `json:"base_config"`
	Condemned  string `json:"condemned,omitempty"`
}

func (s *state) encode() ([]byte, error) {
	text, err := json.Marshal(s)
	content := append(fileHeader(stateMagic), text...)
	return le.AppendUint32(content, crc32.Checksum(content, castagnoli)), err
}

func (s *state) decode(path string, content []byte) error {
	end := len(content) - crc32.Size
	if end < fileHeaderBytes || le.Uint32(content[end:]) != crc32.Checksum(content[:end], castagnoli) {
		return damage(path, 0, "its checksum does not match")
	}
	if err := checkFileHeader(path, stateMagic, content); err != nil {
		return err
	}
	if err := json.Unmarshal(content[fileHeaderBytes:end], s); err != nil {
		return damage(path, fileHeaderBytes, err.Error())
	}
	return nil
}

// frameHeader is the start of a stored entry.
type frameHeader []byte

func (h frameHeader) dataBytes() int64   { return int64(le.Uint32(h[8:])) }
func (h frameHeader) syncedBytes() int64 { return int64(le.Uint32(h[12:])) }
func (h frameHeader) index() uint64      { return le.Uint64(h[16:]) }
func (h frameHeader) commit() uint64     { return le.Uint64(h[32:]) }

// sum covers the offset too, so that a frame is valid only where it was written.
func (h frameHeader) sum(offset int64) uint32 {
	return crc32.Update(uint32(offset), castagnoli, h[4:frameHeaderBytes])
}

func (h frameHeader) valid(offset int64) bool {
	return len(h) >= frameHeaderBytes && h.index() != 0 && h.dataBytes() <= MaxEntryBytes && le.Uint32(h) == h.sum(offset)
}

// appendFrame adds an entry to a write that begins at syncedBytes.
func appendFrame(write []byte, syncedBytes int64, entry *pb.Entry, commit uint64) []byte {
	start := len(write)
	write = le.AppendUint32(le.AppendUint32(write, 0), crc32.Checksum(entry.GetData(), castagnoli))
	write = le.AppendUint32(le.AppendUint32(write, uint32(len(entry.GetData()))), uint32(syncedBytes))
	write = le.AppendUint64(le.AppendUint64(le.AppendUint64(write, entry.GetIndex()), entry.GetTerm()), commit)
	write = append(write, byte(entry.GetType()))
	le.PutUint32(write[start:], frameHeader(write[start:]).sum(syncedBytes+int64(start)))
	return append(write, entry.GetData()...)
}

// frameReader reads a segment's frames in order.
type frameReader struct {
	from   io.Reader
	at     mark
	header [frameHeaderBytes]byte // of the last frame read
}

// next returns nil if no good frame lies at r.at.
func (r *frameReader) next() (*pb.Entry, error) {
	h := frameHeader(r.header[:])
	if _, err := io.ReadFull(r.from, h); err != nil || !h.valid(r.at.offset) || h.index() != r.at.index {
		return nil, unlessEnd(err)
	}
	data := make([]byte, h.dataBytes())
	if _, err := io.ReadFull(r.from, data); err != nil || crc32.Checksum(data, castagnoli) != le.Uint32(h[4:]) {
		return nil, unlessEnd(err)
	}
	r.at = mark{r.at.index + 1, r.at.offset + frameHeaderBytes + h.dataBytes()}
	return &pb.Entry{Index: new(h.index()), Term: new(le.Uint64(h[24:])), Type: pb.EntryType(h[40]).Enum(), Data: data}, nil
}

func unlessEnd(err error) error {
	if err == io.EOF || err == io.ErrUnexpectedEOF { //nolint:errorlint // io.ReadFull returns them bare
		return nil
	}
	return err
}

package link

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/internal/replica/raftlog"
)

// A frame is its body's size (4) and checksum (4), and the body: a kind (1), the sender's cluster (8) and the content.
const (
	helloFrame = 'H'
	noteFrame  = 'N'
	raftFrame  = 'R'

	protocol      = 1
	headerBytes   = 8
	prefixBytes   = 9
	maxHelloBytes = 4 << 10
	maxFrameBytes = raftlog.MaxEntryBytes + 2<<20
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errNotAReplica = errors.New("what it sends is not a replica's: check that both or neither use certificates")
)

// hello opens a connection, from each side.
type hello struct {
	Protocol int            `json:"protocol"`
	Host     string         `json:"host"`
	Terms    exchange.Terms `json:"terms"`
}

// objection says why a peer cannot be of one cluster with this replica, if it cannot.
func (h *hello) objection(peer *hello) error {
	switch {
	case peer.Protocol != h.Protocol || peer.Terms.Formats != h.Terms.Formats:
		return fmt.Errorf("its release speaks protocol %d and keeps state %.16q, and this one %d and %q: run releases that agree",
			peer.Protocol, peer.Terms.Formats, h.Protocol, h.Terms.Formats)
	case peer.Terms.Issues != h.Terms.Issues:
		return errors.New("it has other issues: give every replica the same issue files")
	case peer.Terms.Rules != h.Terms.Rules:
		return errors.New("it has other rules: give every replica the same rules, feeds, test_mode and limits.resting_orders")
	default:
		return nil
	}
}

func beginFrame(dst []byte, kind byte, cluster uint64) []byte {
	return le.AppendUint64(append(le.AppendUint64(dst[:0], 0), kind), cluster)
}

func endFrame(frame []byte) []byte {
	le.PutUint32(frame, uint32(len(frame)-headerBytes))
	le.PutUint32(frame[4:], crc32.Checksum(frame[headerBytes:], castagnoli))
	return frame
}

func (h *hello) encode() ([]byte, error) {
	text, err := json.Marshal(h)
	return endFrame(append(beginFrame(nil, helloFrame, 0), text...)), err
}

// encode reuses dst.
func encode(dst []byte, e *replica.Envelope) ([]byte, error) {
	if e.Note != nil {
		text, err := json.Marshal(e.Note)
		return endFrame(append(beginFrame(dst, noteFrame, e.Cluster), text...)), err
	}
	frame, err := proto.MarshalOptions{}.MarshalAppend(beginFrame(dst, raftFrame, e.Cluster), e.Raft)
	if err != nil {
		return nil, err
	}
	return endFrame(frame), nil
}

type frameReader struct {
	from *bufio.Reader
	body bytes.Buffer // it grows only as bytes arrive
}

func (r *frameReader) next(maxBytes uint32) (kind byte, cluster uint64, content []byte, err error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(r.from, header[:]); err != nil {
		return 0, 0, nil, err
	}
	size := le.Uint32(header[:])
	if size < prefixBytes || size > maxBytes {
		return 0, 0, nil, errNotAReplica
	}
	r.body.Reset()
	if _, err := io.CopyN(&r.body, r.from, int64(size)); err != nil {
		return 0, 0, nil, err
	}
	body := r.body.Bytes()
	if crc32.Checksum(body, castagnoli) != le.Uint32(header[4:]) {
		return 0, 0, nil, errors.New("a message from it has a wrong checksum")
	}
	return body[0], le.Uint64(body[1:]), body[prefixBytes:], nil
}

func (r *frameReader) hello() (h hello, err error) {
	kind, _, content, err := r.next(maxHelloBytes)
	if err == nil && (kind != helloFrame || json.Unmarshal(content, &h) != nil) {
		err = errNotAReplica
	}
	return h, err
}

func (r *frameReader) envelope() (e replica.Envelope, err error) {
	kind, cluster, content, err := r.next(maxFrameBytes)
	switch e.Cluster = cluster; {
	case err != nil:
	case kind == noteFrame:
		e.Note = new(replica.Note)
		err = json.Unmarshal(content, e.Note)
	case kind == raftFrame:
		e.Raft = new(pb.Message)
		err = proto.Unmarshal(content, e.Raft)
	default:
		err = errNotAReplica
	}
	return e, err
}

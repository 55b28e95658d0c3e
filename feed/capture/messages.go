package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/kehai/kehai/spec/standard"
)

// messageFile reads Standard messages that lie back to back, as in TSE's historical files.
type messageFile struct {
	scanner *bufio.Scanner
	offset  int64 // of what is yet to be read
}

func newMessageFile(input io.Reader) *messageFile {
	f := &messageFile{scanner: bufio.NewScanner(input)}
	f.scanner.Buffer(make([]byte, bufferBytes), bufferBytes)
	f.scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		advance, message, err := standard.Split(data, atEOF)
		if message != nil { // with no sound frame, there is no telling where the next begins
			_, err = standard.Parse(message)
		}
		if err == nil {
			f.offset += int64(advance)
		}
		return advance, message, err
	})
	return f
}

func (f *messageFile) next() ([]byte, error) {
	if f.scanner.Scan() {
		return f.scanner.Bytes(), nil
	}
	switch err := f.scanner.Err(); {
	case err == nil:
		return nil, io.EOF
	case errors.Is(err, standard.ErrCutShort), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, &CutOffError{Offset: f.offset}
	default:
		return nil, fmt.Errorf("the messages cannot be read past byte %d: %w; get a fresh copy, in binary mode", f.offset, err)
	}
}

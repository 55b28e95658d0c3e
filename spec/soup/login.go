package soup

import (
	"bytes"
	"fmt"
	"strconv"
)

// The widths of the login's text fields.
const (
	UserBytes     = 6
	PasswordBytes = 10
	SessionBytes  = 10
)

const (
	sequenceBytes      = 20
	loginRequestBytes  = UserBytes + PasswordBytes + SessionBytes + sequenceBytes
	loginAcceptedBytes = SessionBytes + sequenceBytes
)

// Session is the name of a session, with its padding. All spaces, in a login
// request, ask for the current one.
type Session [SessionBytes]byte

// NewSession pads a name on the left, as a server sends it.
func NewSession(name string) (Session, error) {
	var session Session
	if !fits(name, len(session)) {
		return session, fmt.Errorf("session name %q must be at most %d ASCII characters, without spaces", name, len(session))
	}
	copy(session[:], fmt.Sprintf("%*s", len(session), name))
	return session, nil
}

// String gives the name without the padding on either side.
func (s Session) String() string { return string(bytes.Trim(s[:], " ")) }

// Credentials are a user name and a password, each padded on the right.
type Credentials [UserBytes + PasswordBytes]byte

// NewCredentials pads a user name and a password. An error never quotes the password.
func NewCredentials(user, password string) (Credentials, error) {
	var c Credentials
	if user == "" || !fits(user, UserBytes) {
		return c, fmt.Errorf("user name %q must be 1 to %d ASCII characters, without spaces", user, UserBytes)
	}
	if password == "" || !fits(password, PasswordBytes) {
		return c, fmt.Errorf("the password of %q must be 1 to %d ASCII characters, without spaces", user, PasswordBytes)
	}
	copy(c[:], fmt.Sprintf("%-*s%-*s", UserBytes, user, PasswordBytes, password))
	return c, nil
}

// User gives the user name without its padding.
func (c Credentials) User() string { return string(bytes.TrimRight(c[:UserBytes], " ")) }

// Upper returns c in capitals: neither part is case-sensitive.
func (c Credentials) Upper() Credentials {
	for i, letter := range c {
		if 'a' <= letter && letter <= 'z' {
			c[i] = letter - 'a' + 'A'
		}
	}
	return c
}

// LoginRequest opens a connection.
type LoginRequest struct {
	Credentials Credentials
	Session     Session
	Sequence    uint64 // the next message wanted: 1 replays all, 0 replays none
}

// Append appends the whole packet.
func (r *LoginRequest) Append(dst []byte) []byte {
	dst = append(AppendHeader(dst, TypeLoginRequest, loginRequestBytes), r.Credentials[:]...)
	return appendSequence(append(dst, r.Session[:]...), r.Sequence)
}

// Decode reads a whole packet.
func (r *LoginRequest) Decode(p Packet) (err error) {
	if err = expect(p, TypeLoginRequest, loginRequestBytes); err != nil {
		return err
	}
	rest := p.Payload()
	rest = rest[copy(r.Credentials[:], rest):]
	r.Sequence, err = parseSequence(rest[copy(r.Session[:], rest):])
	return err
}

// LoginAccepted answers a good LoginRequest.
type LoginAccepted struct {
	Session  Session
	Sequence uint64 // the number of the next sequenced packet
}

// Append appends the whole packet.
func (a *LoginAccepted) Append(dst []byte) []byte {
	dst = append(AppendHeader(dst, TypeLoginAccepted, loginAcceptedBytes), a.Session[:]...)
	return appendSequence(dst, a.Sequence)
}

// Decode reads a whole packet.
func (a *LoginAccepted) Decode(p Packet) (err error) {
	if err = expect(p, TypeLoginAccepted, loginAcceptedBytes); err != nil {
		return err
	}
	a.Sequence, err = parseSequence(p.Payload()[copy(a.Session[:], p.Payload()):])
	return err
}

func expect(p Packet, packetType byte, payloadBytes int) error {
	if p.Type() != packetType || len(p.Payload()) != payloadBytes {
		return fmt.Errorf("expected SoupBinTCP packet %q of %d bytes, got %q of %d",
			packetType, HeaderBytes+payloadBytes, p.Type(), len(p))
	}
	return nil
}

func fits(text string, width int) bool {
	for i := range len(text) {
		if text[i] <= ' ' || text[i] > '~' {
			return false
		}
	}
	return len(text) <= width
}

func appendSequence(dst []byte, sequence uint64) []byte {
	var scratch [sequenceBytes]byte
	digits := strconv.AppendUint(scratch[:0], sequence, 10)
	for range sequenceBytes - len(digits) {
		dst = append(dst, ' ')
	}
	return append(dst, digits...)
}

// parseSequence takes padding on either side, and a blank as zero, as clients differ.
func parseSequence(field []byte) (uint64, error) {
	digits := bytes.Trim(field, " ")
	if len(digits) == 0 {
		return 0, nil
	}
	sequence, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("sequence number %q must be decimal digits, below 2^64", digits)
	}
	return sequence, nil
}

package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/digest"
	"github.com/kehai/kehai/tcp/resend"
)

var errAnswered = errors.New("the service has answered")

// checkITCH is checkServices for the PTS. A vendor can do without re-requests and digests.
func (e *exam) checkITCH(ctx context.Context) (answers bool) {
	server := route.Server{MBO: e.Network.DialAddress(config.Recovery)}
	judge := func(failed Level, name, address string, err error, fix string) bool {
		if err != nil && !errors.Is(err, errAnswered) {
			e.add(failed, "service", name, err.Error(), fix)
			return false
		}
		e.add(OK, "service", name, address+" answers", "")
		return true
	}
	for _, group := range e.Groups {
		var head route.Head
		client := resend.ITCHClient{Address: server.ITCHAddress(group), SilenceTimeout: serviceTimeout}
		err := client.Stream(ctx, mold.Session{}, 0, func(session mold.Session, next uint64) error {
			head = route.Head{Session: session, Next: next}
			return errAnswered
		}, nil)
		if !judge(Fault, fmt.Sprint("itch-", group), client.Address, err, serviceFix) {
			continue
		}
		answers = true

		glimpse := resend.ITCHClient{Address: server.GlimpseAddress(group), SilenceTimeout: serviceTimeout}
		_, _, err = glimpse.Snapshot(ctx, func([]byte) error { return errAnswered })
		judge(Fault, fmt.Sprint("glimpse-", group), glimpse.Address, err, serviceFix)

		if head.Next > 1 { // a request for what has not been sent gets no answer
			client.SilenceTimeout = time.Second
			err = client.Rerequest(ctx, head.Session, head.Next-1, 1, func(mold.Packet) error { return nil })
			judge(Note, fmt.Sprint("re-request-", group), client.Address, err, "let UDP through to that port and back; until then gaps are filled over TCP")
		}
	}
	asking, cancel := context.WithTimeout(ctx, serviceTimeout)
	defer cancel()
	address := e.Network.DialAddress(config.HTTP)
	_, err := digest.Fetch(asking, address, e.TLS, digest.Query{Group: e.Groups[0]})
	if errors.Is(err, digest.ErrNotFound) {
		err = nil
	}
	judge(Note, "http", address, err, serviceFix)
	return answers
}

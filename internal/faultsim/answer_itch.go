package faultsim

import (
	"errors"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

const messagesPerRerequest = 30

func moldPacket(session mold.Session, first uint64, messages ...[]byte) []byte {
	packet := mold.Header{Session: session, Sequence: first, Count: uint16(len(messages))}.Append(nil)
	for _, message := range messages {
		packet = mold.AppendMessage(packet, message)
	}
	return packet
}

// answerITCH gives what package route makes of GLIMPSE, SoupBinTCP and re-requests.
func (h *host) answerITCH(request subscriber.Request, r *reply) error {
	if request.Snapshot {
		return h.glimpse(request.Group, r)
	}
	current, err := h.itch.Session(request.Group, mold.Session{})
	if r.outcome.Session = current.Name; err != nil || request.Session == (mold.Session{}) {
		return err
	}
	asked, err := h.itch.Session(request.Group, request.Session)
	if errors.Is(err, resend.ErrNoSession) {
		r.outcome.Err = subscriber.ErrNoSuchPackets
		return nil
	}
	if err != nil || asked.Next <= request.First {
		return err
	}
	var messages [][]byte
	err = h.itch.Messages(request.Group, asked.Name, request.First, int(min(request.Count, asked.Next-request.First)), func(message []byte) error {
		packet := moldPacket(asked.Name, request.First+uint64(len(messages)), message)
		h.feeds.resent(request.Group, packet)
		messages = append(messages, mold.Packet(packet).First())
		return nil
	})
	perPacket := 1
	if uint64(len(messages)) == request.Count && h.chance(0.7) { // UDP brings them all, and does not name the current session
		h.result.Counts["re-request"]++
		perPacket, r.outcome.Session = messagesPerRerequest, mold.Session{}
	} else {
		h.result.Counts["replay over SoupBinTCP"]++
	}
	for i := 0; i < len(messages); i += perPacket {
		r.packets = append(r.packets, moldPacket(asked.Name, request.First+uint64(i), messages[i:min(i+perPacket, len(messages))]...))
	}
	return err
}

func (h *host) glimpse(group uint8, r *reply) error {
	image, err := h.itch.Snapshot(group)
	if err != nil {
		return err
	}
	h.result.Counts["GLIMPSE"]++
	for message := range (&recovery.Run{Sizes: image.Sizes, Data: image.Data}).Messages() {
		r.packets = append(r.packets, moldPacket(image.Session, uint64(len(r.packets)+1), message))
	}
	r.outcome = subscriber.Result{Session: image.Session, Next: image.Next}
	return nil
}

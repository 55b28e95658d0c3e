package main

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/feed/capture"
)

const maxGapWarnings = 20

// readCapture reads input of a size, or of -1 if it is a pipe.
func (s *packetSource) readCapture(name string, input io.Reader, size int64, each func(capture.Packet) error) error {
	if *s.date != 0 {
		return badInputf("--date chooses a day of a data folder, but %s is not a folder: leave it out", name)
	}
	source := &watchedReader{ctx: s.cmd.Context(), input: input, shown: s.progress(size)}
	datagrams, err := capture.NewReader(source)
	if err != nil {
		return badInputf("%s: %w", name, err)
	}
	defer datagrams.Close()
	if size < 0 {
		source.idle = s.idle
	}
	var usedSegments uint64
	if s.segments != nil {
		datagrams.Segments = func(d capture.Datagram) {
			if s.segments(d) {
				usedSegments++
			}
		}
	}
	packets := capture.NewPacketReader(datagrams, s.feeds)
	packets.Watch = s.watch
	packet, err := packets.Next()
	for ; err == nil; packet, err = packets.Next() {
		if err := each(packet); errors.Is(err, errEnough) {
			break
		} else if err != nil {
			source.shown.clear()
			return err
		}
	}
	if source.shown.clear(); source.stopped != nil {
		return source.stopped
	}
	frames, counts := datagrams.Counts(), packets.Counts()
	s.frames, s.missing = frames, counts.Missing
	log := logger(s.cmd).With().Str("file", name).Logger()
	frames.NotUDP, counts.Packets = frames.NotUDP-usedSegments, counts.Packets+usedSegments
	reportSkipped(&log, s.feeds, frames, counts)
	reportSequence(&log, counts)
	if _, cut := errors.AsType[*capture.CutOffError](err); cut {
		log.Warn().Msg(err.Error())
	} else if err != nil && !errors.Is(err, io.EOF) {
		return badInputf("%s: %w", name, err)
	}
	return nil
}

// watchedReader ends a long read when the command is stopped.
type watchedReader struct {
	ctx     context.Context
	input   io.Reader
	idle    func() error
	shown   *progress
	stopped error // a reason that is no fault of the input
}

func (r *watchedReader) Read(p []byte) (n int, err error) {
	if r.idle != nil && r.stopped == nil {
		r.stopped = r.idle()
	}
	if r.stopped == nil {
		n, err = r.input.Read(p)
		r.stopped = r.ctx.Err()
		r.shown.add(n)
	}
	return n, cmp.Or(r.stopped, err)
}

// interruptible returns a reader that stops waiting for input when ctx ends.
func interruptible(ctx context.Context, input io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, input)
		writer.CloseWithError(err)
	}()
	return reader
}

// reportSkipped accounts for every frame that gave no packet.
func reportSkipped(log *zerolog.Logger, feeds capture.Feeds, frames capture.Counts, packets capture.PacketCounts) {
	level, message := zerolog.DebugLevel, "read the capture"
	switch {
	case packets.Packets == 0:
		level, message = zerolog.WarnLevel, "the capture "+holdsNone(feeds, packets.OtherFeeds > 0)
	case frames.Truncated > 0:
		level, message = zerolog.WarnLevel, "some frames were captured only in part: capture whole ones, as with tcpdump -s 0"
	case frames.Malformed+frames.Fragments+frames.UnknownLink+packets.Malformed+packets.Late > 0:
		level, message = zerolog.WarnLevel, "some frames could not be used"
	case frames.NotIPv4+frames.NotUDP+packets.Other > 0:
		level, message = zerolog.InfoLevel, "passed over frames that are not FLEX or ITCH"
	}
	event := log.WithLevel(level).Uint64("frames", frames.Frames).Uint64("packets", packets.Packets)
	for _, count := range []struct {
		reason string
		frames uint64
	}{
		{"merged", frames.Merged}, {"duplicates", packets.Duplicates}, {"late", packets.Late}, {"routing_maintenance", packets.Maintenance},
		{"malformed_flex", packets.Malformed}, {"other_feeds", packets.OtherFeeds}, {"not_flex", packets.Other},
		{"unknown_link_type", frames.UnknownLink}, {"not_ipv4", frames.NotIPv4}, {"not_udp", frames.NotUDP},
		{"fragments", frames.Fragments}, {"truncated", frames.Truncated}, {"malformed_udp", frames.Malformed},
	} {
		if count.frames > 0 {
			event = event.Uint64(count.reason, count.frames)
		}
	}
	event.Msg(message)
}

func reportSequence(log *zerolog.Logger, packets capture.PacketCounts) {
	unlisted := packets.Missing
	for _, gap := range packets.Gaps[:min(len(packets.Gaps), maxGapWarnings)] {
		message := "packets are missing on every line, so the group's books are in doubt"
		if gap.First == 1 {
			message = "the capture begins after the group's first packet, so its books lack what came before"
		}
		log.Warn().Uint8("group", gap.Group).Uint8("reboots", gap.Reboots).Uint32("first", gap.First).Uint32("last", gap.Last).Msg(message)
		unlisted -= uint64(gap.Last-gap.First) + 1
	}
	if unlisted > 0 {
		log.Warn().Uint64("packets", unlisted).Msg("more packets are missing, in gaps that are not listed")
	}
	if packets.Rolls > 0 {
		log.Info().Uint64("times", packets.Rolls).Msg("a Standard group's numbers jumped as in a roll-forward, which is not taken for a gap")
	}
	if packets.NewDays > 0 {
		log.Warn().Uint64("times", packets.NewDays).Msg("a group's numbers began again with no reboot: the capture holds more than one day or run")
	}
}

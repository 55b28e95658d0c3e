package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
)

const orderFeeds = capture.MBO | capture.ITCH // those that show each order

// packetSource is the argument of a command that reads packets: a capture or a file
// of messages, "-" for one on standard input, or a data folder.
type packetSource struct {
	cmd    *cobra.Command
	date   *spec.Date
	feeds  capture.Feeds // those to read
	groups *[]uint8      // if it names any, the only ones that are wanted
	// idle, if set, is called before any read of standard input, which may wait.
	idle func() error
	// quiet withholds progress, as when the results go to the terminal too.
	quiet bool
	// seek and seekTo are history.Folder's Seek and At.
	seek   bool
	seekTo *time.Duration
	// watch, if set, sees every datagram of a capture.
	watch func(capture.Datagram)
	// segments, if set, sees a capture's TCP segments, and reports whether it had a use for each.
	segments func(capture.Datagram) bool

	frames  capture.Counts // of the capture that was read
	missing uint64         // its packets that no line had
}

// addPacketSource gives cmd that argument, and --date.
func addPacketSource(cmd *cobra.Command) *packetSource {
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New(`name one capture or data folder, or "-" for standard input`)
		}
		return nil
	}
	return &packetSource{cmd: cmd, date: addDateFlag(cmd, "which day of a data folder (default the latest)")}
}

func (s *packetSource) wantsGroup(group uint8) bool {
	return *s.groups == nil || slices.Contains(*s.groups, group)
}

// parseFeeds reads a list such as mbo,reference.
func parseFeeds(list string) (feeds capture.Feeds, err error) {
	for item := range strings.SplitSeq(list, ",") {
		var named capture.Feeds
		for feed, word := range packettext.FeedWords {
			if strings.EqualFold(word, strings.TrimSpace(item)) {
				named = feed
			}
		}
		if named == 0 {
			return 0, fmt.Errorf("%q is not a feed: write mbo, standard, reference or itch", item)
		}
		feeds |= named
	}
	return feeds, nil
}

// addBookFeedFlag adds --feed for a command that prints books. It is zero unless it is given.
func addBookFeedFlag(cmd *cobra.Command, usage string) *capture.Feeds {
	return addParsedFlag(cmd, "feed", "mbo|standard|itch", usage, func(text string) (capture.Feeds, error) {
		if feed, _ := parseFeeds(text); feed == capture.MBO || feed == capture.Standard || feed == capture.ITCH {
			return feed, nil
		}
		return 0, fmt.Errorf("%q is not a feed with books: write mbo, standard or itch", text)
	})
}

func packetsOf(feeds capture.Feeds) string {
	switch feeds {
	case capture.MBO:
		return "MBO packets"
	case capture.ITCH:
		return "ITCH packets"
	case orderFeeds:
		return "MBO or ITCH packets"
	case capture.Standard:
		return "Standard messages"
	case capture.AllFeeds:
		return "FLEX or ITCH packets"
	default:
		return "packets of what --feed names"
	}
}

func holdsNone(feeds capture.Feeds, hasOthers bool) string {
	if hasOthers {
		return "holds no " + packetsOf(feeds) + ": choose another feed with --feed"
	}
	return "holds no " + packetsOf(feeds)
}

// errEnough ends a read early, and is no failure.
var errEnough = errors.New("the rest is not wanted")

// read hands over the packets once each and in sequence, and warns of whatever is missing.
func (s *packetSource) read(path string, each func(capture.Packet) error) error {
	if path == "-" {
		stdin := s.cmd.InOrStdin()
		if file, ok := stdin.(*os.File); ok && isTerminal(file) {
			return badInputf("standard input is a terminal: pipe a capture into it, or name a file")
		}
		return s.readCapture("standard input", interruptible(s.cmd.Context(), stdin), -1, each)
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return s.readFolder(path, each)
	}
	file, err := os.Open(path)
	if err != nil {
		return badInputf("%w: name a capture or a data folder", err)
	}
	defer func() { _ = file.Close() }()
	size := int64(-1)
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	return s.readCapture(path, file, size, each)
}

func (s *packetSource) progress(totalBytes int64) *progress {
	if s.quiet {
		return nil
	}
	return newProgress(s.cmd, totalBytes)
}

package main

import (
	"errors"
	"os"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/history"
)

func (s *packetSource) readFolder(dir string, each func(capture.Packet) error) error {
	var callerErr error
	folder, shown, found := history.Folder{Dir: dir, Date: *s.date, Feeds: s.feeds, Seek: s.seek, At: s.seekTo}, s.progress(-1), false
	err := folder.Read(s.cmd.Context(), func(p capture.Packet) error {
		shown.add(len(p.Bytes()))
		found, callerErr = true, each(p)
		return callerErr
	})
	switch shown.clear(); {
	case errors.Is(callerErr, errEnough):
		return nil
	case callerErr != nil:
		return callerErr
	case err != nil && s.cmd.Context().Err() != nil:
		return err
	case err == nil && !found:
		logger(s.cmd).Warn().Str("folder", dir).Msg("the day " + holdsNone(s.feeds, folder.HasOthers))
	case errors.Is(err, os.ErrNotExist) && *s.date != 0:
		return badInputf("%s holds no journal of %s: leave out --date for its latest day", dir, *s.date)
	}
	return badInput(err)
}

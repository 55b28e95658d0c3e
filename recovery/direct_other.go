//go:build !linux

package recovery

// directWriter stands for Linux's. Elsewhere every record is written and then synced.
type directWriter struct{ meanwhile func() }

func openDirect(string, func()) *directWriter { return nil }

func (*directWriter) store([]byte, int64, int64) (taken bool, err error) { return false, nil }

// Close implements io.Closer.
func (*directWriter) Close() error { return nil }

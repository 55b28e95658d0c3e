//go:build unix

package console

import "golang.org/x/sys/unix"

func spaceOf(dir string) *space {
	var stat unix.Statfs_t
	if unix.Statfs(dir, &stat) != nil {
		return nil
	}
	return &space{Free: stat.Bavail * uint64(stat.Bsize), Total: stat.Blocks * uint64(stat.Bsize)}
}

//go:build unix

package control

import (
	"io/fs"
	"syscall"
)

func owner(info fs.FileInfo) int {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(stat.Uid)
	}
	return -1
}

func isPrivate(info fs.FileInfo, user int) bool {
	return owner(info) == user && info.Mode().Perm()&0o077 == 0
}

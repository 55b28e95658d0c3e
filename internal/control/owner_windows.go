package control

import "io/fs"

func owner(fs.FileInfo) int { return -1 }

// On Windows the folder for temporary files is the user's own.
func isPrivate(fs.FileInfo, int) bool { return true }

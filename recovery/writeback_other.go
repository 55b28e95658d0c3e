//go:build !linux

package recovery

func startWriteback(uintptr) {}

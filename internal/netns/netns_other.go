//go:build !linux

package netns

import "errors"

var errNotLinux = errors.New("only Linux has them")

func rerun() (int, error) { return 0, errNotLinux }

func raiseLoopback() error { return errNotLinux }

func inhabit(_ <-chan func(), entered func(threadID int, err error)) { entered(0, errNotLinux) }

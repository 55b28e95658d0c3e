//go:build !linux

package server

import "runtime"

func yieldCore() { runtime.Gosched() }

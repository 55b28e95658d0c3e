//go:build !linux

// Package hugepages asks the system to back Go's heap with huge pages.
package hugepages

// Ask does nothing here.
func Ask() {}

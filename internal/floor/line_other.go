//go:build !linux

package floor

func openLine() (line, error) { return openPortableLine() }

func pin(int) (release func()) { return func() {} }

package console

import "golang.org/x/sys/windows"

func spaceOf(dir string) *space {
	var s space
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil || windows.GetDiskFreeSpaceEx(name, &s.Free, &s.Total, nil) != nil {
		return nil
	}
	return &s
}

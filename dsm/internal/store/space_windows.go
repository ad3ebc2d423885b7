package store

import "golang.org/x/sys/windows"

func diskSpace(dir string) (free, total int64, err error) {
	path, err := windows.UTF16PtrFromString(dir)
	var available, size uint64
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(path, &available, &size, nil)
	}
	return int64(available), int64(size), err
}

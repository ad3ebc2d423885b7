package safefile

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

func rename(from, to string) error {
	return retryWhileBusy(func() error { return renameOnce(from, to) }, isBusy)
}

// isBusy takes in a denial of access, since that is what replacing an open file gives.
func isBusy(err error) bool {
	return errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_ACCESS_DENIED)
}

// renameOnce returns once the new name is on the disk. Windows cannot sync a folder, but it can write a move through.
func renameOnce(from, to string) error {
	source, err := windows.UTF16PtrFromString(from)
	if err != nil {
		return err
	}
	target, err := windows.UTF16PtrFromString(to)
	if err != nil {
		return err
	}
	if err := windows.MoveFileEx(source, target, windows.MOVEFILE_REPLACE_EXISTING|windows.MOVEFILE_WRITE_THROUGH); err != nil {
		return os.Rename(from, to) // which also knows long paths, and words the error
	}
	return nil
}

// link gives a file a second name.
func link(from, to string) error { return os.Link(from, to) }

// SyncFolder does nothing, since Windows has no such call.
func SyncFolder(string) error { return nil }

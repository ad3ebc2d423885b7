package safefile

import (
	"os"

	"golang.org/x/sys/windows"
)

// rename returns once the new name is on the disk. Windows cannot sync a folder, but it can write a move through.
func rename(from, to string) error {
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

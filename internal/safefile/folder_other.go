//go:build !windows

package safefile

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

// rename returns once the new name is on the disk.
func rename(from, to string) error {
	// The folder is opened first, so that a lack of descriptors changes nothing.
	folder, err := os.Open(filepath.Dir(to))
	if errors.Is(err, os.ErrPermission) { // a folder can be writable and yet not readable
		return os.Rename(from, to)
	}
	if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }()
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return syncFolder(folder)
}

// link gives a file a second name, and returns once that is on the disk.
func link(from, to string) error {
	if err := os.Link(from, to); err != nil {
		return err
	}
	// The file is in use from now on, so a failure to sync must not make the caller replace it.
	_ = SyncFolder(filepath.Dir(to))
	return nil
}

// SyncFolder returns once the names in a folder are on the disk.
func SyncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(syncFolder(folder), folder.Close())
}

// syncFile is a variable so that a test can see what is synced.
var syncFile = (*os.File).Sync

func syncFolder(folder *os.File) error {
	err := syncFile(folder)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil // some network file systems cannot sync a folder
	}
	return err
}

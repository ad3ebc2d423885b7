//go:build !windows

package setup

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// isProfileLocked reports whether a Firefox has a profile open. It then holds a lock on a file there, and on macOS
// leaves no other sign. The file stays when Firefox ends.
func isProfileLocked(profile string) bool {
	file, err := os.OpenFile(filepath.Join(profile, ".parentlock"), os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOFOLLOW, 0)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	err = unix.FcntlFlock(file.Fd(), unix.F_GETLK, &lock)
	return err == nil && lock.Type != unix.F_UNLCK
}

//go:build unix

package clients

import (
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// makeOwnFolder reports whether a folder is this user's to write in, and not open to all. It makes one that is missing.
func makeOwnFolder(path string) bool {
	if !IsAnothers(path) {
		_ = os.Mkdir(path, 0o700) // It may be there already.
	}
	// Whoever owns a link can lead it elsewhere.
	link, err := os.Lstat(path)
	if err != nil || ownerOf(link) != os.Geteuid() {
		return false
	}
	info, err := os.Stat(path)
	if err != nil || !info.IsDir() || ownerOf(info) != os.Geteuid() {
		return false
	}
	return info.Mode()&0o002 == 0 && unix.Access(path, unix.W_OK) == nil
}

// IsAnothers reports whether this is root, and a path is a user's or would be made in a user's folder.
func IsAnothers(path string) bool {
	info, err := os.Lstat(path)
	if err != nil {
		folder := filepath.Dir(path)
		return folder != path && IsAnothers(folder)
	}
	target, err := os.Stat(path)
	return os.Geteuid() == 0 && (ownerOf(info) != 0 || err == nil && ownerOf(target) != 0)
}

func ownerOf(info os.FileInfo) int {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return -1
	}
	return int(stat.Uid)
}

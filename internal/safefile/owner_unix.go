//go:build unix

package safefile

import (
	"os"
	"syscall"
)

// copyOwner gives path the owner and the group of another file.
func copyOwner(path string, like os.FileInfo) error {
	stat, ok := like.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	return os.Lchown(path, int(stat.Uid), int(stat.Gid))
}

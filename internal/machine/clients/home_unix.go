//go:build unix

package clients

import (
	"os"
	"syscall"
)

// isAnothersHome is true under `sudo -E`, where a new folder would be root's and so of no use to the user.
func isAnothersHome(home string) bool {
	info, err := os.Stat(home)
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) != os.Geteuid()
}

//go:build linux || darwin || freebsd

package store

import "syscall"

func diskSpace(dir string) (free, total int64, err error) {
	var stat syscall.Statfs_t
	err = syscall.Statfs(dir, &stat)
	return int64(stat.Bavail) * int64(stat.Bsize), int64(stat.Blocks) * int64(stat.Bsize), err //nolint:unconvert // the types differ by system
}

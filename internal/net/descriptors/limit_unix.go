//go:build unix

package descriptors

import "syscall"

// limit is read each time, since it can be changed while the process runs.
func limit() int {
	var files syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files)
	if err != nil {
		return unlimited
	}
	return int(min(files.Cur, unlimited))
}

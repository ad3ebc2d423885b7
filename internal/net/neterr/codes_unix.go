//go:build !windows

package neterr

import "syscall"

const (
	outOfSockets = syscall.EMFILE
	timedOut     = syscall.ETIMEDOUT
)

var resets = []error{syscall.ECONNRESET}

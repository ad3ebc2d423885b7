//go:build !windows

package neterr

import "syscall"

const (
	outOfSockets = syscall.EMFILE
	timedOut     = syscall.ETIMEDOUT
	refused      = syscall.ECONNREFUSED
)

var resets = []error{syscall.ECONNRESET}

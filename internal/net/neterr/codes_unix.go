//go:build !windows

package neterr

import "syscall"

const (
	outOfSockets = syscall.EMFILE
	refused      = syscall.ECONNREFUSED
	timedOut     = syscall.ETIMEDOUT
)

var resets = []error{syscall.ECONNRESET}

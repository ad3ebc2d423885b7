//go:build !linux

package rawio

import "syscall"

// Unpaced does nothing.
func Unpaced(string, string, syscall.RawConn) error { return nil }

// Package neterr tells what a socket's error means on each system.
// On Windows, syscall.ECONNRESET and its like are numbers that Go made up, and no socket returns them.
package neterr

import (
	"errors"
	"net"
	"slices"
)

// IsReset reports whether the other end broke the connection off.
func IsReset(err error) bool { return isAny(err, resets) }

// IsRefused reports whether the other machine answered that nothing listens at the port.
func IsRefused(err error) bool { return errors.Is(err, refused) }

// IsOutOfSockets reports whether this process may open no more sockets.
func IsOutOfSockets(err error) bool { return errors.Is(err, outOfSockets) }

// IsTimeout reports whether a deadline passed, or the system gave up waiting.
func IsTimeout(err error) bool {
	failure, ok := errors.AsType[net.Error](err)
	return ok && failure.Timeout() || errors.Is(err, timedOut)
}

func isAny(err error, codes []error) bool {
	return slices.ContainsFunc(codes, func(code error) bool { return errors.Is(err, code) })
}

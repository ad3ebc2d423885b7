//go:build !linux

package rawio

import "net"

// SetLowWater does nothing here.
func SetLowWater(net.Conn, int) bool { return false }

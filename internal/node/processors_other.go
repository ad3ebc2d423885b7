//go:build !linux

package node

import "context"

// GovernProcessors leaves the processors to Go. The gain is measured only on Linux.
func GovernProcessors(context.Context) {}

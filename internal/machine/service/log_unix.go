//go:build !windows

package service

import (
	"io"
	"os"
)

// Log returns where this process's errors and log go. systemd and launchd keep a service's standard error.
func Log() io.Writer { return os.Stderr }

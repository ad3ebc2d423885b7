//go:build unix

package main

import (
	"fmt"
	"os"
	"syscall"
)

// become replaces this process, so that signals and the exit status are the program's own.
func become(program string, args []string) error {
	return fmt.Errorf("cannot run %s: %w", program, syscall.Exec(program, args, os.Environ())) //nolint:gosec // the user names it
}

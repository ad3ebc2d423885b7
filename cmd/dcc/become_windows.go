package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"os/signal"
)

// become runs the program, and ends as it does.
func become(program string, args []string) error {
	// The console gives Ctrl-C to the program too, which decides whether to end.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	child := exec.CommandContext(context.Background(), program, args[1:]...)
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
	err := child.Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exitStatus(exit.ExitCode())
	}
	return err
}

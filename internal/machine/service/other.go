//go:build !linux

package service

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"github.com/kardianos/service"
)

// A program is work as the Windows service manager drives it.
type program struct {
	start func()
	stop  func() error
}

func (p program) Start(service.Service) error { p.start(); return nil }
func (p program) Stop(service.Service) error  { return p.stop() }

func (s Service) open(p program) (service.Service, error) {
	return service.New(p, &service.Config{
		Name: "dcc", DisplayName: "dcc", Description: description, Executable: s.Program, Arguments: s.Args, UserName: s.User,
		Option: service.KeyValue{"UserService": runtime.GOOS == "darwin" && os.Geteuid() != 0, "RunAtLoad": true, "OnFailure": "restart"},
	})
}

// Describe returns the command line.
func (s Service) Describe() string { return fmt.Sprintf("%q %q\n", s.Program, s.Args) }

// Install registers the service and starts it. It returns what the user should know.
func (s Service) Install(ctx context.Context) (string, error) {
	_ = Uninstall(ctx) // an earlier one
	installed, err := s.open(program{})
	if err == nil {
		err = installed.Install()
	}
	if err != nil {
		return "", fmt.Errorf("cannot install the service (%w): run this as an administrator", err)
	}
	return "It is registered with " + installed.Platform() + ".", installed.Start()
}

// Uninstall stops the service and removes it.
func Uninstall(context.Context) error {
	installed, err := Service{}.open(program{})
	if err != nil {
		return err
	}
	_ = installed.Stop() // it may not be running
	return installed.Uninstall()
}

// Run calls work, and under the Windows service manager, cancels it when told to stop.
func Run(ctx context.Context, work func(context.Context) error) error {
	if runtime.GOOS != "windows" || service.Interactive() {
		return work(ctx)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	running, err := Service{}.open(program{
		start: func() {
			go func() {
				done <- work(ctx)
				if ctx.Err() == nil {
					os.Exit(1) // the manager starts it again
				}
			}()
		},
		stop: func() error { cancel(); return <-done },
	})
	if err != nil {
		return err
	}
	return running.Run()
}

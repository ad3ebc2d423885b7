//go:build !linux

package service

import (
	"fmt"

	"github.com/kardianos/service"
)

const name = "dcc"

// config describes the service to launchd or to the Windows service manager.
func (s Service) config(options service.KeyValue) *service.Config {
	return &service.Config{
		Name: name, DisplayName: name, Description: description,
		Executable: s.Program, Arguments: s.Args, UserName: s.User, Option: options,
	}
}

func (s Service) commandLine() string { return fmt.Sprintf("%q %q\n", s.Program, s.Args) }

func (s Service) unregister() error {
	installed, err := s.open(nil)
	if err != nil {
		return err
	}
	_ = installed.Stop() // it may not be running
	return installed.Uninstall()
}

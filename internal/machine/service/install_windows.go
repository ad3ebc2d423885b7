package service

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/kardianos/service"
	"golang.org/x/sys/windows"
)

func (s Service) open(program service.Interface) (service.Service, error) {
	return service.New(program, s.config(service.KeyValue{"OnFailure": "restart", "OnFailureDelayDuration": "5s"}))
}

// installedProgram is in a folder that only administrators can write. It does not go by a variable, which a user can set.
func installedProgram() (string, error) {
	programFiles, err := windows.KnownFolderPath(windows.FOLDERID_ProgramFiles, 0)
	return filepath.Join(programFiles, name, name+".exe"), err
}

// Describe returns the command line and the account.
func (s Service) Describe() string {
	s.Program, _ = installedProgram() // Install reports the error.
	return s.commandLine() + "It runs as " + account + ".\n"
}

// Install registers the service and starts it. It returns what the user should know.
func (s Service) Install(context.Context) (string, error) {
	program, err := installedProgram()
	if err == nil {
		err = copyProgram(s.Program, program)
	}
	if err != nil {
		return "", fmt.Errorf("cannot copy dcc to Program Files (%w): run this as an administrator", err)
	}
	s.Program, s.User = program, account
	installed, err := s.register()
	if err != nil {
		return "", fmt.Errorf("cannot install the service (%w): close the Services window, and run this as an administrator", err)
	}
	if err := errors.Join(dropPrivileges(), s.Files.grant()); err != nil {
		return "", errors.Join(err, s.unregister())
	}
	if err := installed.Start(); err != nil {
		return "", fmt.Errorf("the service is installed, but did not start (%w). Its log is %s", err, whereLogIs)
	}
	return fmt.Sprintf("It runs %s as %s. Its log is %s.\nWindows does not ask before it blocks a service. To let other machines in:\n"+
		`  netsh advfirewall firewall add rule name=dcc dir=in action=allow remoteip=localsubnet program="%[1]s"`, program, account, whereLogIs), nil
}

// register replaces an earlier service, which stays registered until its process has ended.
func (s Service) register() (service.Service, error) {
	installed, err := s.open(nil)
	if err != nil {
		return nil, err
	}
	hadEarlier := s.unregister() == nil
	err = installed.Install()
	for tries := 0; err != nil && hadEarlier && tries < 20; tries++ {
		time.Sleep(250 * time.Millisecond)
		err = installed.Install()
	}
	return installed, err
}

// Uninstall stops the service and removes it, with its copy of the program unless that is running.
func Uninstall(context.Context) error {
	if err := (Service{}).unregister(); err != nil {
		return err
	}
	if program, err := installedProgram(); err == nil {
		removeEarlierCopies(program)
		_ = os.Remove(program)
		_ = os.Remove(filepath.Dir(program))
	}
	return nil
}

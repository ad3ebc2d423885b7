//go:build !linux && !windows

package service

import (
	"context"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"runtime"

	"github.com/kardianos/service"

	"github.com/dcc-cache/dcc/internal/net/neterr"
)

// isAgent reports whether the service is a user's launchd agent, and not a daemon of the system.
func isAgent() bool { return runtime.GOOS == "darwin" && os.Geteuid() != 0 }

func (s Service) open(program service.Interface) (service.Service, error) {
	return service.New(program, s.config(service.KeyValue{"UserService": isAgent(), "RunAtLoad": true, "LogDirectory": s.logFolder()}))
}

// logFolder is one that the service's user can write.
func (s Service) logFolder() string {
	home := ""
	if isAgent() {
		home, _ = os.UserHomeDir()
	} else if u, err := user.Lookup(s.User); err == nil {
		home = u.HomeDir
	}
	folder := filepath.Join(home, "Library", "Logs")
	if _, err := os.Stat(folder); home == "" || err != nil {
		return home
	}
	return folder
}

// Describe returns the command line.
func (s Service) Describe() string { return s.commandLine() }

// Install registers the service and starts it. It returns what the user should know.
func (s Service) Install(ctx context.Context) (string, error) {
	_ = Uninstall(ctx) // an earlier one
	installed, err := s.open(nil)
	if err == nil {
		err = installed.Install()
	}
	if err != nil {
		return "", fmt.Errorf("cannot install the service (%w): run this with sudo", err)
	}
	note := "It is registered with " + installed.Platform() + "."
	if folder := s.logFolder(); folder != "" {
		note += " Its log: " + filepath.Join(folder, name+".err.log")
	}
	if isAgent() {
		note += "\nTo reach other machines it needs your permission. Give that when macOS asks, or in " + neterr.LocalNetworkSetting + "."
	}
	return note, installed.Start()
}

// Uninstall stops the service and removes it.
func Uninstall(context.Context) error { return Service{}.unregister() }

// Run calls work. launchd stops it with a signal.
func Run(ctx context.Context, work func(context.Context) error) error { return work(ctx) }

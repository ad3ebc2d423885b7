package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

const unitName = "dcc.service"

func isSystem() bool { return os.Geteuid() == 0 }

// Describe returns the unit.
func (s Service) Describe() string {
	// systemd reads C's escapes, and expands % and $ even within quotes.
	quote := func(word string) string { return strings.ReplaceAll(strconv.Quote(word), "%", "%%") }
	command, user, target := quote(s.Program), "", "default.target"
	for _, arg := range s.Args {
		command += " " + strings.ReplaceAll(quote(arg), "$", "$$")
	}
	if isSystem() {
		target = "multi-user.target"
		if s.User != "" {
			user = "User=" + s.User + "\n"
		}
	}
	return fmt.Sprintf("[Unit]\nDescription=%s\nAfter=network.target\n\n[Service]\nExecStart=%s\n%sRestart=on-failure\nRestartSec=5\n\n[Install]\nWantedBy=%s\n",
		description, command, user, target)
}

func unitPath() (string, error) {
	if isSystem() {
		return "/etc/systemd/system/" + unitName, nil
	}
	config, err := os.UserConfigDir()
	return filepath.Join(config, "systemd", "user", unitName), err
}

func systemctl(ctx context.Context, args ...string) error {
	if !isSystem() {
		args = append([]string{"--user"}, args...)
	}
	if out, err := exec.CommandContext(ctx, "systemctl", args...).CombinedOutput(); err != nil { //nolint:gosec // the arguments are this file's
		return fmt.Errorf("`systemctl %s` failed (%w): %s", strings.Join(args, " "), err, bytes.Join(bytes.Fields(out), []byte(" ")))
	}
	return nil
}

// Install writes the unit and starts it. It returns what the user should know.
func (s Service) Install(ctx context.Context) (string, error) {
	if err := systemctl(ctx, "show", "--property=Version"); err != nil {
		return "", fmt.Errorf("%w. Without systemd, have your init system run the command that --print shows", err)
	}
	path, err := unitPath()
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o750)
	}
	if err == nil {
		err = os.WriteFile(path, []byte(s.Describe()), 0o644) //nolint:gosec // systemd wants units readable
	}
	for _, args := range [][]string{{"daemon-reload"}, {"enable", unitName}, {"restart", unitName}} {
		if err == nil {
			err = systemctl(ctx, args...)
		}
	}
	if isSystem() {
		return fmt.Sprintf("Wrote %s. Its log: journalctl -u dcc", path), err
	}
	note := fmt.Sprintf("Wrote %s. Its log: journalctl --user -u dcc", path)
	if err == nil && exec.CommandContext(ctx, "loginctl", "--no-ask-password", "enable-linger").Run() != nil {
		note += "\nIt starts when you log in. To start it at boot: sudo loginctl enable-linger $USER"
	}
	return note, err
}

// Uninstall stops the service and removes its unit.
func Uninstall(ctx context.Context) error {
	path, err := unitPath()
	if err == nil {
		_, err = os.Stat(path)
	}
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("there is no %s: run this as whoever installed it, with sudo or without", path)
	}
	if err := errors.Join(err, systemctl(ctx, "disable", "--now", unitName)); err != nil {
		return err
	}
	return errors.Join(os.Remove(path), systemctl(ctx, "daemon-reload"))
}

// Run calls work. systemd stops it with a signal.
func Run(ctx context.Context, work func(context.Context) error) error { return work(ctx) }

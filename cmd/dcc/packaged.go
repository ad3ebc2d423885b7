package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// The service that the .deb has.
const (
	packagedData   = config.PackagedData
	packagedConfig = config.PackagedFile
	packagedUser   = "dcc"
)

func isPackageInstalled() bool {
	return slices.ContainsFunc([]string{"/lib/systemd/system/dcc.service", "/usr/lib/systemd/system/dcc.service"}, fileExists)
}

func fileExists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// hasRun reports whether a node has started in a folder. Commands such as `dcc env` leave a CA there, but no identity.
func hasRun(folder string) bool { return fileExists(filepath.Join(folder, "identity.json")) }

var (
	errNoNodeYet         = errors.New("no node has run here yet, so there is no CA to trust")
	errServiceNotStarted = fmt.Errorf("%w: start one with `sudo systemctl enable --now dcc`, or your own with `dcc up`", errNoNodeYet)
)

// awaitNode gives a node that is starting some time to answer. Its files are in place by then.
func awaitNode(cmd *cobra.Command) error {
	deadline := time.Now().Add(30 * time.Second)
	for {
		_, err := call(cmd, admin.GetStatus, struct{}{})
		if !errors.Is(err, admin.ErrNotRunning) || time.Now().After(deadline) || cmd.Context().Err() != nil {
			return err
		}
		time.Sleep(200 * time.Millisecond)
	}
}

// preparePackaged makes the CA of a service that has yet to start. The service's own user does that, so that the files are its own.
func preparePackaged(cmd *cobra.Command) error {
	if clients.Published(packagedData) {
		return nil
	}
	if os.Geteuid() != 0 {
		return errServiceNotStarted
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	args := []string{self, "env", "--json", "--data", packagedData}
	if fileExists(packagedConfig) {
		args = append(args, "--config", packagedConfig)
	}
	err = runAsOwner(cmd.Context(), packagedUser, packagedData, args)
	if err != nil {
		return fmt.Errorf("%w (%w)", errServiceNotStarted, err)
	}
	return nil
}

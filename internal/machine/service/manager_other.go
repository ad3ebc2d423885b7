//go:build !linux

package service

import (
	"fmt"
	"os"
	"runtime"

	"github.com/kardianos/service"
)

// Current returns the manager whose service this process is, or nil.
func Current() *Manager {
	switch {
	case runtime.GOOS == "windows" && !service.Interactive():
		return &Manager{Name: "the Windows service manager", Stop: "Stop-Service dcc", Restart: "Restart-Service dcc"}
	case runtime.GOOS != "darwin" || os.Getenv("XPC_SERVICE_NAME") != "dcc":
		return nil
	}
	launchctl, target := "launchctl", fmt.Sprintf("gui/%d/dcc", os.Getuid())
	if _, err := os.Stat("/Library/LaunchDaemons/dcc.plist"); err == nil {
		launchctl, target = "sudo launchctl", "system/dcc"
	}
	return &Manager{Name: "launchd", Stop: launchctl + " bootout " + target, Restart: launchctl + " kickstart -k " + target}
}

package service

import (
	"os"
	"path"
	"strconv"
	"strings"
)

// Current returns the manager whose service this process is, or nil.
func Current() *Manager {
	groups, _ := os.ReadFile("/proc/self/cgroup") // Without it, only the variable tells.
	return managerOf(string(groups), os.Getenv("SYSTEMD_EXEC_PID") == strconv.Itoa(os.Getpid()))
}

// managerOf takes the control groups of a process, and whether systemd says that it started that very process.
// Being in a service's group is not enough, since that is also true of whatever is started from ssh or cron.
func managerOf(groups string, isMain bool) *Manager {
	unit, systemctl := "", "sudo systemctl"
	for line := range strings.Lines(groups) {
		group := strings.TrimSpace(line)
		if strings.HasSuffix(group, ".service") && !strings.HasPrefix(path.Base(group), "user@") {
			unit = strings.TrimSuffix(path.Base(group), ".service")
			if strings.Contains(group, "/user@") {
				systemctl = "systemctl --user"
			}
		}
	}
	if !isMain && unit != "dcc" {
		return nil
	}
	if unit == "" {
		unit = "dcc"
	}
	return &Manager{Name: "systemd", Stop: systemctl + " stop " + unit, Restart: systemctl + " restart " + unit}
}

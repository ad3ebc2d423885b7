package power

import (
	"context"
	"io/fs"
	"os"
	"path"
	"strings"
)

func systemOnBattery(context.Context) bool { return onBatteryIn(os.DirFS("/sys/class/power_supply")) }

// onBatteryIn reports whether one of the machine's own batteries is discharging while no adapter is plugged in.
func onBatteryIn(supplies fs.FS) bool {
	entries, _ := fs.ReadDir(supplies, ".") // Without the folder there is no battery.
	discharging := false
	for _, supply := range entries {
		attribute := func(name string) string {
			value, _ := fs.ReadFile(supplies, path.Join(supply.Name(), name)) // Each driver has only some.
			return strings.TrimSpace(string(value))
		}
		kind := attribute("type")
		switch {
		case attribute("scope") == "Device", kind == "UPS":
			// It powers a mouse or the like, or it stands beside a desktop.
		case kind == "Battery":
			discharging = discharging || attribute("status") == "Discharging" && attribute("present") != "0"
		case attribute("online") == "1", attribute("online") == "2": // An adapter with a programmable voltage says 2.
			return false
		}
	}
	return discharging
}

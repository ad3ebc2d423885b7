package power

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
)

func TestPowerSupplies(t *testing.T) {
	const (
		discharging = "type=Battery status=Discharging present=1"
		full        = "type=Battery status=Full present=1"
		mouse       = "type=Battery status=Discharging scope=Device online=1"
		plugged     = "type=Mains online=1"
		unplugged   = "type=Mains online=0"
	)
	for name, test := range map[string]struct {
		supplies []string
		want     bool
	}{
		"a desktop":                   {nil, false},
		"a desktop with a mouse":      {[]string{mouse}, false},
		"a desktop with a UPS":        {[]string{"type=UPS status=Discharging"}, false},
		"a desktop with a USB-C port": {[]string{"type=USB online=0"}, false},
		"an empty battery bay":        {[]string{"type=Battery status=Discharging present=0"}, false},
		"plugged in":                  {[]string{plugged, full}, false},
		"a weak USB-C charger":        {[]string{unplugged, discharging, "type=USB online=2"}, false},
		"unplugged":                   {[]string{unplugged, discharging}, true},
		"unplugged, with a mouse":     {[]string{unplugged, discharging, mouse}, true},
		"one of two batteries in use": {[]string{discharging, full}, true},
	} {
		folder := fstest.MapFS{}
		for i, supply := range test.supplies {
			for attribute := range strings.FieldsSeq(supply) {
				file, value, _ := strings.Cut(attribute, "=")
				folder[fmt.Sprint(i, "/", file)] = &fstest.MapFile{Data: []byte(value + "\n")}
			}
		}
		if got := onBatteryIn(folder); got != test.want {
			t.Errorf("%s: on battery is %v", name, got)
		}
	}
}

package config

import (
	"fmt"
	"strings"
)

// Discovery says whether a node announces itself on the LAN, and looks for others there.
type Discovery struct{ Off bool }

// UnmarshalText reads on or off, or one of the usual words for them.
func (d *Discovery) UnmarshalText(text []byte) error {
	switch strings.ToLower(strings.TrimSpace(string(text))) {
	case "on", "true", "yes", "1":
		d.Off = false
	case "off", "false", "no", "0":
		d.Off = true
	default:
		return fmt.Errorf("%q is neither on nor off: write one of the two", text)
	}
	return nil
}

func (d Discovery) String() string {
	if d.Off {
		return "off"
	}
	return "on"
}

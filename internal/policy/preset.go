package policy

import (
	_ "embed"
	"strings"
	"sync"

	"github.com/pelletier/go-toml/v2"
)

// The presets. PackagesPreset has the hosts and registries of every ecosystem, and WebPreset the hosts in web.toml.
const (
	PackagesPreset = "packages"
	WebPreset      = "web"
)

//go:embed web.toml
var webFile string

// A webGroup is hosts of the preset for the web that one source vouches for.
type webGroup struct {
	Title       string `toml:"title"`
	Hosts       Hosts  `toml:"hosts"`
	Source      string `toml:"source"`
	Unconfirmed string `toml:"unconfirmed"`
}

var webGroups = sync.OnceValue(func() []webGroup {
	var file struct {
		Groups []webGroup `toml:"group"`
	}
	err := toml.NewDecoder(strings.NewReader(webFile)).DisallowUnknownFields().Decode(&file)
	if err != nil {
		panic(err) // The file is part of the program, and a test reads it.
	}
	return file.Groups
})

// HostsOf returns the hosts that a preset intercepts, or nil if there is no such preset.
func HostsOf(preset string) (hosts Hosts) {
	switch preset {
	case PackagesPreset:
		for _, e := range ecosystems() {
			hosts = append(hosts, e.Hosts...)
		}
	case WebPreset:
		for _, group := range webGroups() {
			hosts = append(hosts, group.Hosts...)
		}
	}
	return hosts
}

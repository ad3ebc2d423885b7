package setup

import (
	"fmt"
	"slices"

	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// Tools lists the programs that can be set up.
func Tools() (names []string) {
	for _, t := range tools {
		if !slices.Contains(names, t.name) {
			names = append(names, t.name)
		}
	}
	return names
}

// setUpWith leads from a program to the one whose set-up it shares.
var setUpWith = map[string]string{
	"skopeo": "podman", "buildah": "podman", "pnpm": "npm", "mamba": "conda", "micromamba": "conda", "mvn": "maven", "pip3": "pip",
	"apt-get": "apt", "dnf5": "dnf", "dockerd": "docker", "ctr": "containerd", "nerdctl": "containerd", "chrome": "chromium",
	"bundle": "gem", "bundler": "gem",
}

// variableReaders have no settings that dcc changes.
var variableReaders = []string{"apk", "aria2c", "brew", "curl", "dotnet", "gh", "hf", "ollama", "rustup"}

// systemReaders take their roots only from the system's store, or fetch through a daemon.
var systemReaders = []string{"flatpak", "nix", "snap", "zypper"}

// CheckNames refuses a name that is not one of Tools.
func CheckNames(names []string) error {
	for _, name := range names {
		if !slices.Contains(Tools(), name) {
			return fmt.Errorf("there is no set-up for %q: %s", name, remedyFor(name))
		}
	}
	return nil
}

func remedyFor(name string) string {
	switch {
	case setUpWith[name] != "":
		return "`dcc setup " + setUpWith[name] + "` covers it"
	case slices.Contains(variableReaders, name):
		return "use `dcc exec -- " + name + "`"
	case slices.Contains(systemReaders, name):
		return "run `sudo dcc setup system`, and give it the proxy as docs/packages.md says"
	}
	return spelling.Suggest(name, Tools())
}

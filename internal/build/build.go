// Package build knows which release of dcc this program is.
package build

import (
	"cmp"
	"runtime/debug"
)

const module = "github.com/dcc-cache/dcc"

// Release is the version that the linker gave the command, if any. The command sets it before anything else runs.
var Release string

// Version returns the name of this release. Without one from the linker, it is that of dcc's module, such as "(devel)".
func Version() string { return cmp.Or(Release, moduleVersion(), "(devel)") }

func moduleVersion() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, dependency := range info.Deps {
		if dependency.Path == module {
			return dependency.Version // Another program has imported dcc.
		}
	}
	return info.Main.Version
}

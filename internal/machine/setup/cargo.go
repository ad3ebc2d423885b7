package setup

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// cargo has no way to fall back. It obeys no_proxy by itself.
func (p *planner) cargo() {
	folder := cmp.Or(os.Getenv("CARGO_HOME"), filepath.Join(p.Home, ".cargo"))
	// The older name has precedence.
	path := filepath.Join(folder, "config")
	if !exists(path) {
		path += ".toml"
	}
	ownRoots := readTOML[struct{ HTTP struct{ CAInfo string } }](p, path).HTTP.CAInfo
	if ownRoots != "" && !filepath.IsAbs(ownRoots) {
		ownRoots = filepath.Join(filepath.Dir(folder), ownRoots)
	}
	proxy, roots := "proxy = "+quoted(p.Proxy.URL()), "cainfo = "+quoted(p.bundleKeeping(p.view().Read(ownRoots)))
	isDotted := slices.ContainsFunc(split(p.read(path)), func(line string) bool {
		key, _ := keyOf(line)
		return strings.HasPrefix(key, "http.")
	})
	if isDotted {
		p.writeTOML(p.edit(path, "", "http."+proxy, "http."+roots))
	} else {
		p.writeTOML(p.edit(path, "[http]", proxy, roots))
	}
}

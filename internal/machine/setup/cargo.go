package setup

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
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

// systemCargo changes nothing. cargo has no file for all users, but it takes git's proxy, and the system's roots.
func (p *planner) systemCargo() {
	hasProxy := p.isPlanned("git") || slices.ContainsFunc(clients.ValuesIn(p.read(p.system("etc/gitconfig")), "proxy"), p.Proxy.IsAt)
	hasRoots := p.isPlanned("system") || slices.ContainsFunc(clients.SystemBundles, func(path string) bool {
		return bytes.Contains(p.view().Read(p.system(path)), p.read(p.Proxy.CA))
	})
	// With a home, the user's own file is written.
	if p.Home == "" && (!hasProxy || !hasRoots) {
		p.leaveOut("for all users, it takes git's proxy and the system's roots: run `sudo dcc setup git system`")
	}
}

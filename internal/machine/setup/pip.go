package setup

import (
	"path/filepath"
	"runtime"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// pip has no setting for hosts to reach directly, and ignores no_proxy once its file names a proxy.
func (p *planner) pip() {
	path := filepath.Join(p.Config, "pip", "pip.conf")
	if runtime.GOOS == "windows" {
		path = filepath.Join(p.Config, "pip", "pip.ini")
	} else if runtime.GOOS == "darwin" && !exists(filepath.Dir(path)) {
		path = filepath.Join(p.Home, ".config", "pip", "pip.conf")
	}
	p.set(path, "[global]", "proxy = "+p.Proxy.URL(), "cert = "+p.bundleKeeping(p.view().Read(p.valueIn(path, "cert")), p.view().Roots(clients.PipRoots)))
}

// systemPip covers every Python, and every virtual environment.
func (p *planner) systemPip() {
	c := p.edit(p.system("etc/pip.conf"), "[global]", "proxy = "+p.Proxy.URL(), "cert = "+p.named(p.sharedBundle()))
	p.shareBundle(c.replacedValues("cert")...)
	p.write(c)
}

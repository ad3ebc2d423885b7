package setup

import "path/filepath"

// yarn 4 has no way to fall back, and no list of hosts to reach directly. yarn 1 follows npm's file.
func (p *planner) yarn() {
	path := filepath.Join(p.Home, ".yarnrc.yml")
	ownRoots := p.valueIn(path, "httpsCaFilePath")
	if ownRoots != "" && !filepath.IsAbs(ownRoots) {
		ownRoots = filepath.Join(p.Home, ownRoots)
	}
	p.setYAML(path, "httpProxy: "+quoted(p.Proxy.URL()), "httpsProxy: "+quoted(p.Proxy.URL()), "httpsCaFilePath: "+quoted(p.bundleKeeping(p.view().Read(ownRoots))))
}

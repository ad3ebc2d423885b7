package setup

// dnf has no way to fall back. A repository with a proxy of its own keeps that.
func (p *planner) dnf() {
	path, bundle := p.system("etc/dnf/dnf.conf"), p.system("etc/dnf/dcc-bundle.pem")
	p.copyBundle(bundle, p.valueIn(path, "sslcacert"))
	c := p.edit(path, "[main]", "proxy="+p.Proxy.URL(), "sslcacert="+p.named(bundle))
	p.write(c)
}

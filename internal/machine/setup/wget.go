package setup

import "strings"

// systemWget has no way to fall back.
func (p *planner) systemWget() {
	path := p.system("etc/wgetrc")
	c := p.editBy(wgetKeyOf, path, "", []string{
		"http_proxy = " + p.Proxy.URL(), "https_proxy = " + p.Proxy.URL(), "ca_certificate = " + p.named(p.sharedBundle()),
		"no_proxy = " + p.directHosts(p.valueIn(path, "no_proxy")),
	})
	p.shareBundle(c.replacedValues("ca_certificate")...)
	p.write(c)
}

// wgetKeyOf ignores dashes and underscores, as wget does.
func wgetKeyOf(line string) (key, section string) {
	key, _ = keyOf(line)
	return strings.NewReplacer("-", "", "_", "").Replace(key), ""
}

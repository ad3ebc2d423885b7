package setup

import (
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// systemGem covers Bundler too. Neither has a way to fall back.
func (p *planner) systemGem() {
	c := p.editYAML(p.system("etc/gemrc"), "http_proxy: "+quoted(p.Proxy.URL()), ":ssl_ca_cert: "+quoted(p.named(p.sharedBundle())))
	// Ruby writes some keys with a colon before them.
	replaced := strings.ReplaceAll("\n"+strings.Join(c.Removed, "\n"), "\n:", "\n")
	c.Note = p.noteOnRemoved([]string{replaced})
	p.shareBundle(clients.ValuesIn([]byte(replaced), "ssl_ca_cert")...)
	p.write(c)
}

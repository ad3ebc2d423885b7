package setup

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

var (
	condaProxies = regexp.MustCompile(`(?m)^proxy_servers *:`)
	condaProxy   = regexp.MustCompile(`https?["']? *: +["']?([^\s"',}]+)`)
)

// conda and mamba have no way to fall back. The settings are in a file of dcc's, because conda lays the user's out anew when it saves that.
func (p *planner) conda() {
	own := filepath.Join(p.Home, ".condarc")
	p.refuseCondasOwnProxy(own)
	verify := "ssl_verify: " + quoted(p.bundleKeeping(p.view().Roots(clients.CondaRoots)))
	p.ownCondaFile(filepath.Join(p.Home, ".conda", "condarc.d", "dcc.yaml"), verify)
	// The user's file has precedence. If that turns verification off, it stays so.
	earlier := p.valueIn(own, "ssl_verify")
	if earlier != "" && !isOff(earlier) {
		p.setYAML(own, verify)
	}
}

// systemConda writes a file that has precedence over the administrator's.
func (p *planner) systemConda() {
	var earlier string
	for _, own := range []string{p.system("etc/conda/.condarc"), p.system("etc/conda/condarc")} {
		p.refuseCondasOwnProxy(own)
		earlier = cmp.Or(p.valueIn(own, "ssl_verify"), earlier)
	}
	var verify string
	if !isOff(earlier) {
		p.shareBundle(earlier)
		verify = "ssl_verify: " + quoted(p.named(p.sharedBundle()))
	}
	p.ownCondaFile(p.system("etc/conda/condarc.d/dcc.yaml"), verify)
}

func isOff(value string) bool {
	return slices.Contains([]string{"false", "no", "off"}, strings.ToLower(value))
}

func (p *planner) ownCondaFile(path, verify string) {
	p.own(path, p.fileMode(), fmt.Sprintf("%sproxy_servers:\n  http: %[2]q\n  https: %[2]q\n%s\n", ownHeading, p.Proxy.URL(), verify))
}

func (p *planner) refuseCondasOwnProxy(own string) {
	_, content := p.readText(own)
	at := condaProxies.FindIndex(content)
	if at != nil {
		proxy := condaProxy.FindSubmatch(content[at[1]:])
		if proxy != nil && !p.Proxy.IsAt(string(proxy[1])) {
			p.fail(fmt.Errorf("%s has a proxy of yours, which conda would keep to: take it out, and start the node with `--parent %s`", own, proxy[1]))
		}
	}
}

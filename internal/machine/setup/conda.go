package setup

import (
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
	_, content := p.readText(own)
	at := condaProxies.FindIndex(content)
	if at != nil {
		proxy := condaProxy.FindSubmatch(content[at[1]:])
		if proxy != nil && !p.Proxy.IsAt(string(proxy[1])) {
			p.fail(fmt.Errorf("%s has a proxy of yours, which conda would keep to: take it out, and start the node with `--parent %s`", own, proxy[1]))
		}
	}
	verify := "ssl_verify: " + quoted(p.bundleKeeping(p.view().Roots(clients.CondaRoots)))
	p.own(filepath.Join(p.Home, ".conda", "condarc.d", "dcc.yaml"), 0o600,
		fmt.Sprintf("%sproxy_servers:\n  http: %[2]q\n  https: %[2]q\n%s\n", ownHeading, p.Proxy.URL(), verify))
	// The user's file has precedence. If that turns verification off, it stays so.
	earlier := strings.ToLower(p.valueIn(own, "ssl_verify"))
	if !slices.Contains([]string{"", "false", "no", "off"}, earlier) {
		p.setYAML(own, verify)
	}
}

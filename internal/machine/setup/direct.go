package setup

import (
	"encoding/json"
	"net/url"
	"regexp"
	"slices"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// earlierDirect finds the hosts in an auto-config URL that pacURL made.
var earlierDirect = regexp.MustCompile(`/proxy\.pac\?direct=([\w.%-]+)`)

// pacURL returns the auto-config URL for a browser whose settings are in a file. A browser that has one ignores
// no_proxy, and Chromium its own list too, so the URL carries those hosts, along with any that it carried before.
func (p *planner) pacURL(file []byte, own ...string) string {
	var earlier string
	match := earlierDirect.FindSubmatch(file)
	if match != nil {
		earlier, _ = url.QueryUnescape(string(match[1]))
	}
	direct := clients.AddHosts("", clients.PlainHosts(slices.Concat(clients.SplitHosts(earlier), own, p.NoProxy))...)
	if direct == "" {
		return p.Proxy.PAC()
	}
	return p.Proxy.PAC() + "?direct=" + url.QueryEscape(direct)
}

// chromiumBypassList returns the hosts that a profile's own proxy setting leaves out.
func chromiumBypassList(file []byte) []string {
	var profile struct {
		Proxy struct {
			BypassList string `json:"bypass_list"`
		} `json:"proxy"`
	}
	// setPreference reports a damaged file.
	_ = json.Unmarshal(file, &profile)
	return clients.SplitHosts(profile.Proxy.BypassList)
}

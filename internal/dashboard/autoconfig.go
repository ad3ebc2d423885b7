package dashboard

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

//go:embed autoconfig.js
var autoConfigScript string

// A directRule names further hosts that the auto-config script does not send to the proxy.
type directRule struct {
	// Scheme and Port are empty to match all.
	Scheme string `json:"scheme,omitempty"`
	Port   string `json:"port,omitempty"`
	// Host is a pattern, which also covers its subdomains. With Mask, it is an IPv4 network.
	Host string `json:"host,omitempty"`
	Mask string `json:"mask,omitempty"`
	// Prefix is an IPv6 network.
	Prefix string `json:"prefix,omitempty"`
}

// hostPattern matches an optional scheme, a name with stars or an IPv6 address in brackets, and an optional port.
var hostPattern = regexp.MustCompile(`^(?:([a-z]+)://)?(?:([\w.*-]+)|\[([0-9a-f:]+)\])(?::(\d+))?$`)

// parseDirectRule reads an entry of no_proxy, or of Chromium's bypass list.
func parseDirectRule(entry string) (rule directRule, ok bool) {
	network, err := netip.ParsePrefix(entry)
	if err == nil && network.Addr().Is4() {
		mask := net.IP(net.CIDRMask(network.Bits(), 32))
		return directRule{Host: network.Masked().Addr().String(), Mask: mask.String()}, true
	}
	if err == nil {
		return directRule{Prefix: network.String()}, true
	}
	ip, err := netip.ParseAddr(entry)
	if err == nil {
		return directRule{Host: ip.WithZone("").String()}, true
	}
	parts := hostPattern.FindStringSubmatch(strings.ToLower(entry))
	if parts == nil {
		return directRule{}, false
	}
	host := strings.Trim(parts[2], ".") + parts[3]
	return directRule{Scheme: parts[1], Host: host, Port: parts[4]}, host != ""
}

// autoConfig serves the script. Like other readers of no_proxy, it skips the entries of "direct" that it cannot read.
func autoConfig(w http.ResponseWriter, r *http.Request) {
	rules := []directRule{}
	for _, entry := range clients.SplitHosts(r.URL.Query().Get("direct")) {
		rule, ok := parseDirectRule(entry)
		if ok {
			rules = append(rules, rule)
		}
	}
	// Strings always encode.
	encoded, _ := json.Marshal(rules)
	own, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	w.Header().Set("Content-Type", "application/x-ns-proxy-autoconfig")
	_, _ = fmt.Fprintf(w, "%s\nvar proxy = %q;\nvar rules = %s;\n", autoConfigScript, own, encoded)
}

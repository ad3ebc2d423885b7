package policy

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/idna"
)

// Presets are lists of hosts to intercept, by name.
var Presets = map[string][]string{
	"packages": {
		"deb.debian.org", "security.debian.org", "snapshot.debian.org",
		"archive.ubuntu.com", "*.archive.ubuntu.com", "security.ubuntu.com", "ports.ubuntu.com",
		"pypi.org", "files.pythonhosted.org", "registry.npmjs.org", "registry.yarnpkg.com", "proxy.golang.org", "sum.golang.org",
		"registry-1.docker.io", "production.cloudflare.docker.com", "production.cloudfront.docker.com",
		"ghcr.io", "pkg-containers.githubusercontent.com", "quay.io", "*.quay.io",
	},
}

// Hosts is a set of host names. "*.example.org" stands for all names below
// example.org, and "*" for every host.
type Hosts []string

// ParseHosts checks and normalises patterns.
func ParseHosts(patterns []string) (hosts Hosts, err error) {
	for _, pattern := range patterns {
		name := strings.TrimSuffix(strings.TrimSpace(pattern), ".")
		ip, err := netip.ParseAddr(strings.Trim(name, "[]"))
		if err == nil && (ip.Zone() == "" || isName(strings.ToLower(ip.Zone()))) {
			hosts = append(hosts, ip.String())
			continue
		}
		if name == "*" {
			hosts = append(hosts, name)
			continue
		}
		if host, _, err := net.SplitHostPort(name); err == nil && !strings.Contains(name, "/") {
			return nil, fmt.Errorf("%q has a port: give the host alone, %s, which covers every port", pattern, host)
		}
		domain, wild := strings.CutPrefix(name, "*.")
		ascii, err := idna.New(idna.MapForLookup(), idna.StrictDomainName(false)).ToASCII(domain)
		if err != nil || !isName(ascii) {
			return nil, fmt.Errorf("%q is not a host: write it like example.org or *.example.org, with no scheme or path", pattern)
		}
		if wild {
			ascii = "*." + ascii
		}
		hosts = append(hosts, ascii)
	}
	return hosts, nil
}

// isName reports whether text is labels of plain characters, separated by single dots.
func isName(text string) bool {
	for label := range strings.SplitSeq(text, ".") {
		if label == "" || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return false
		}
	}
	return true
}

// Match reports whether host, which has no port or brackets, is in the set.
func (h Hosts) Match(host string) bool {
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	return slices.ContainsFunc(h, func(pattern string) bool {
		suffix, wild := strings.CutPrefix(pattern, "*")
		return strings.EqualFold(strings.TrimSuffix(pattern, "."), host) || wild && strings.HasSuffix(host, suffix)
	})
}

package policy

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/idna"
)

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
	host = plainHost(host)
	return slices.ContainsFunc(h, func(pattern string) bool {
		suffix, wild := strings.CutPrefix(pattern, "*")
		return strings.EqualFold(strings.TrimSuffix(pattern, "."), host) || wild && strings.HasSuffix(host, suffix)
	})
}

// plainHost returns a host's name in lower case, with no final dot.
func plainHost(host string) string { return strings.TrimSuffix(strings.ToLower(host), ".") }

// A hostIndex is Hosts made quick to ask. Its zero value is empty.
type hostIndex struct {
	names    map[string]bool
	suffixes []string
}

// add takes hosts that ParseHosts would leave as they are.
func (x *hostIndex) add(hosts Hosts) {
	if x.names == nil {
		x.names = map[string]bool{}
	}
	for _, pattern := range hosts {
		suffix, wild := strings.CutPrefix(pattern, "*")
		if !wild {
			x.names[plainHost(pattern)] = true
		} else if !slices.Contains(x.suffixes, suffix) {
			x.suffixes = append(x.suffixes, suffix)
		}
	}
}

// has takes a plain host.
func (x *hostIndex) has(host string) bool {
	return x.names[host] || slices.ContainsFunc(x.suffixes, func(suffix string) bool { return strings.HasSuffix(host, suffix) })
}

package config

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// A Parent is the address of an upstream proxy, or nil.
type Parent struct{ URL *url.URL }

// UnmarshalText reads a URL, or a host and a port. Its error does not repeat the text, which may have a password.
func (p *Parent) UnmarshalText(text []byte) error {
	address := strings.TrimSpace(string(text))
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.Trim(u.RequestURI(), "/") != "" || u.Fragment != "" {
		return errors.New("the parent is not an HTTP proxy's address: write it like http://user:password@proxy:3128, with %-escapes for any @ : / ? # in the password")
	}
	p.URL = u
	return nil
}

// String hides the credentials.
func (p Parent) String() string {
	if p.URL == nil {
		return ""
	} else if p.URL.User != nil {
		return p.URL.Scheme + "://xxxxx@" + p.URL.Host
	}
	return p.URL.String()
}

func (p Parent) isAt(listen Address) bool {
	return p.URL != nil && Address{Host: p.URL.Hostname()}.IsLoopback() && p.URL.Port() == strconv.Itoa(int(listen.Port)) &&
		(p.URL.Hostname() == listen.Host || !listen.IsLoopback() || p.URL.Hostname() == "localhost")
}

// A Destination is an entry of a no-proxy list.
type Destination struct {
	text    string
	hosts   policy.Hosts
	network netip.Prefix
}

// UnmarshalText reads a network, or a name that stands for its subdomains too, as in curl's no_proxy.
func (d *Destination) UnmarshalText(text []byte) (err error) {
	d.text = strings.TrimSpace(string(text))
	d.network, err = netip.ParsePrefix(d.text)
	if err == nil {
		return nil
	}
	d.hosts, err = policy.ParseHosts([]string{strings.TrimPrefix(d.text, ".")})
	if err == nil && !strings.HasPrefix(d.hosts[0], "*") {
		d.hosts = append(d.hosts, "*."+d.hosts[0])
	}
	return err
}

func (d Destination) String() string { return d.text }

// Upstream returns the parent proxy, or nil.
func (s *Settings) Upstream() *ifrontend.Parent {
	if s.Parent.URL == nil {
		return nil
	}
	return &ifrontend.Parent{URL: s.Parent.URL, Fallback: s.ParentFallback, Skips: func(host string) bool {
		ip, _ := netip.ParseAddr(host)
		return slices.ContainsFunc(s.NoProxy, func(d Destination) bool { return d.hosts.Match(host) || d.network.Contains(ip) })
	}}
}

// A LinkMode is a kind of directory for linked sites.
type LinkMode struct{ relais.Mode }

// UnmarshalText reads its name.
func (m *LinkMode) UnmarshalText(text []byte) error {
	i := slices.Index(relais.Modes, strings.TrimSpace(string(text)))
	if i < 0 {
		return fmt.Errorf("the directory cannot be %q: %s", text, spelling.Suggest(string(text), relais.Modes))
	}
	m.Mode = relais.Mode(i)
	return nil
}

func (m LinkMode) String() string { return relais.Modes[m.Mode] }

package config

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/dcc-cache/dcc/internal/policy"
)

// A Size is a number of bytes.
type Size int64

// UnmarshalText reads a size such as 512MiB, 1.5GB or 4096.
func (s *Size) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(strings.TrimSpace(string(text)))
	// A comma is a decimal point to some and a separator to others.
	if err != nil || n > math.MaxInt64/2 || strings.Contains(string(text), ",") {
		return fmt.Errorf("%q is not a size: write it like 512MiB or 1.5GiB", text)
	}
	*s = Size(n)
	return nil
}

// String uses the largest unit that is exact.
func (s Size) String() string {
	for _, unit := range []string{"TiB", "TB", "GiB", "GB", "MiB", "MB", "KiB", "kB"} {
		if n, _ := humanize.ParseBytes("1" + unit); s > 0 && uint64(s)%n == 0 {
			return fmt.Sprint(uint64(s)/n, unit)
		}
	}
	return strconv.FormatInt(int64(s), 10)
}

// A Duration is a positive length of time.
type Duration struct{ time.Duration }

// UnmarshalText reads a duration such as 200ms or 14d.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := policy.ParseDuration("", strings.ReplaceAll(string(text), " ", ""))
	if err != nil || parsed <= 0 {
		return fmt.Errorf("%q is not a duration above zero: write it with a unit, like 200ms, 2s or 14d", text)
	}
	d.Duration = parsed
	return nil
}

// An Address is a host, which may be empty, and a port to listen on.
type Address struct {
	Host string
	Port uint16
}

// UnmarshalText reads host:port.
func (a *Address) UnmarshalText(text []byte) error {
	host, portText, err := net.SplitHostPort(strings.TrimSpace(string(text)))
	port, badPort := strconv.ParseUint(portText, 10, 16)
	if err != nil || badPort != nil {
		return fmt.Errorf("%q is not an address: write a host and a port, like 127.0.0.1:8000", text)
	}
	*a = Address{host, uint16(port)}
	return nil
}

func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// Local returns the address as a client on this machine would write it.
func (a Address) Local() string {
	if ip, _ := netip.ParseAddr(a.Host); a.Host == "" || ip.IsUnspecified() {
		a.Host = "127.0.0.1"
	}
	return a.String()
}

// IsLoopback reports whether only this machine can connect.
func (a Address) IsLoopback() bool {
	ip, _ := netip.ParseAddr(a.Host)
	return ip.IsLoopback() || strings.EqualFold(a.Host, "localhost")
}

// A Network is a range of client addresses.
type Network struct{ netip.Prefix }

// UnmarshalText reads a CIDR range or one address.
func (n *Network) UnmarshalText(text []byte) (err error) {
	cidr := strings.TrimSpace(string(text))
	if ip, err := netip.ParseAddr(cidr); err == nil {
		n.Prefix = netip.PrefixFrom(ip, ip.BitLen())
		return nil
	}
	n.Prefix, err = netip.ParsePrefix(cidr)
	if err != nil {
		return fmt.Errorf("%q is not a network: write it like 192.168.1.0/24", text)
	}
	return nil
}

// A Host is a pattern for host names.
type Host struct{ Pattern string }

func (h Host) String() string { return h.Pattern }

// UnmarshalText reads example.org or *.example.org.
func (h *Host) UnmarshalText(text []byte) error {
	hosts, err := policy.ParseHosts([]string{string(text)})
	if err == nil {
		h.Pattern = hosts[0]
	}
	return err
}

// A Preset is a named list of hosts.
type Preset struct{ name string }

func (p Preset) String() string { return p.name }

// UnmarshalText reads the name.
func (p *Preset) UnmarshalText(text []byte) error {
	p.name = strings.TrimSpace(string(text))
	if policy.HostsOf(p.name) == nil {
		return fmt.Errorf("there is no preset %q: give packages or web", text)
	}
	return nil
}

// A PrefetchKind is one thing to fetch ahead of need.
type PrefetchKind struct {
	policy.Prefetch
	name string
}

// UnmarshalText reads its name.
func (k *PrefetchKind) UnmarshalText(text []byte) (err error) {
	k.name = strings.TrimSpace(string(text))
	k.Prefetch, err = policy.ParsePrefetch([]string{k.name})
	return err
}

func (k PrefetchKind) String() string { return k.name }

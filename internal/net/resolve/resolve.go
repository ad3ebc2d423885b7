// Package resolve finds every host that the machine's other programs can find.
//
// On Linux, a build without cgo reads only the hosts file and DNS. It misses the names that come from the other
// sources in nsswitch.conf, such as mDNS, LLMNR, WINS and myhostname, so this package asks the system about those.
// On macOS and Windows, Go calls the system's resolver even without cgo, and this package adds nothing.
package resolve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"strings"
)

// A resolver asks Go's resolver and the system's, in the order that suits a name.
type resolver struct {
	// system is nil where Go asks the system by itself.
	system *systemCache
}

var standard = newResolver()

func newResolver() resolver {
	if runtime.GOOS != "linux" {
		return resolver{}
	}
	return resolver{system: newSystemCache(getent)}
}

// Dial opens a TCP connection to addr, as dialer.DialContext does, and its error is likewise a *net.OpError.
// The dialer's Control sees every address that is tried. Time spent asking the system is not part of its Timeout.
func Dial(ctx context.Context, dialer *net.Dialer, addr string) (net.Conn, error) {
	return standard.dial(ctx, dialer, addr)
}

// LookUp returns the addresses of a host. Its error is a *net.DNSError. IPv4 addresses are never mapped into IPv6.
func LookUp(ctx context.Context, name string) ([]netip.Addr, error) {
	return standard.lookUp(ctx, net.DefaultResolver, name)
}

func (r resolver) dial(ctx context.Context, dialer *net.Dialer, addr string) (net.Conn, error) {
	name, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	ips := r.askBeforeGo(ctx, name)
	if len(ips) > 0 {
		return dialAny(ctx, dialer, ips, port)
	}
	conn, err := dialer.DialContext(ctx, "tcp", addr)
	if err == nil {
		return conn, nil
	}
	ips = r.askAfterGo(ctx, name, err)
	if len(ips) > 0 {
		return dialAny(ctx, dialer, ips, port)
	}
	return nil, err
}

func (r resolver) lookUp(ctx context.Context, goResolver *net.Resolver, name string) ([]netip.Addr, error) {
	ips := r.askBeforeGo(ctx, name)
	if len(ips) > 0 {
		return ips, nil
	}
	ips, err := goResolver.LookupNetIP(ctx, "ip", name)
	if err == nil {
		for i, ip := range ips {
			ips[i] = ip.Unmap()
		}
		return ips, nil
	}
	ips = r.askAfterGo(ctx, name, err)
	if len(ips) > 0 {
		return ips, nil
	}
	return nil, err
}

// askBeforeGo asks the system about a name under .local, which belongs to mDNS (RFC 6762).
// A DNS server may be slow to deny such a name, or may give a wrong address for it.
func (r resolver) askBeforeGo(ctx context.Context, name string) []netip.Addr {
	if r.system == nil || !isUnder(name, "local") {
		return nil
	}
	return r.system.lookUp(ctx, name)
}

// askAfterGo asks the system about a name if goErr says that Go could not resolve it.
func (r resolver) askAfterGo(ctx context.Context, name string, goErr error) []netip.Addr {
	failure, unresolved := errors.AsType[*net.DNSError](goErr)
	switch {
	case r.system == nil || !unresolved:
		return nil
	case isUnder(name, "local"):
		// The system has been asked already.
		return nil
	case isUnder(name, "onion"):
		// Go keeps these names from DNS (RFC 7686), and the system might not.
		return nil
	case failure.IsTimeout && strings.Contains(strings.TrimSuffix(name, "."), "."):
		// The system would wait for the same silent server. Only a single label is likely to be known without it.
		return nil
	}
	return r.system.lookUp(ctx, name)
}

// isUnder reports whether a name is in a top-level domain.
func isUnder(name, domain string) bool {
	name = strings.TrimSuffix(name, ".")
	dot := strings.LastIndexByte(name, '.')
	return dot >= 0 && strings.EqualFold(name[dot+1:], domain)
}

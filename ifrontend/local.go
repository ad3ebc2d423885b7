package ifrontend

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/net/resolve"
)

func isLocal(ip netip.Addr) bool {
	ip = ip.Unmap()
	return ip.IsLoopback() || ip.IsLinkLocalUnicast() || ip.IsUnspecified()
}

func isLocalName(host string) bool {
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}

const (
	// hostWait is enough for the hosts file, which is where names for loopback live.
	hostWait    = 20 * time.Millisecond
	hostRefresh = 30 * time.Second
	maxHosts    = 4096
)

type hostCache struct {
	mu    sync.Mutex
	hosts map[string]*host
}

type host struct {
	asked    time.Time
	resolved chan struct{}
	local    bool // valid once resolved is closed
}

// IsLocal reports whether a host name means a different server on every
// machine. It does not wait for a slow name server.
func (c *Client) IsLocal(name string) bool {
	if ip, err := netip.ParseAddr(name); err == nil {
		return isLocal(ip)
	}
	if local := isLocalName(name); local || c.config.Dial != nil {
		return local
	}
	h := c.hosts.lookUp(name)
	select {
	case <-h.resolved:
	case <-time.After(hostWait - time.Since(h.asked)):
	}
	select {
	case <-h.resolved:
		return h.local
	default:
		return false
	}
}

func (c *hostCache) lookUp(name string) *host {
	c.mu.Lock()
	defer c.mu.Unlock()
	if h := c.hosts[name]; h != nil && time.Since(h.asked) < hostRefresh {
		return h
	}
	if c.hosts == nil || len(c.hosts) >= maxHosts {
		c.hosts = map[string]*host{}
	}
	h := &host{asked: time.Now(), resolved: make(chan struct{})}
	c.hosts[name] = h
	go func() {
		defer close(h.resolved)
		ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
		defer cancel()
		ips, _ := resolve.LookUp(ctx, name)
		h.local = slices.ContainsFunc(ips, isLocal)
	}()
	return h
}

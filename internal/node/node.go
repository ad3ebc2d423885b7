// Package node wires the parts of dcc into one running node.
package node

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/bfrontend"
	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/dashboard"
	"github.com/dcc-cache/dcc/internal/link"
	"github.com/dcc-cache/dcc/internal/machine/clients"
	"github.com/dcc-cache/dcc/internal/manager"
	"github.com/dcc-cache/dcc/internal/net/rawio"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/text/textfile"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// The services on the peer port. The numbers are on the wire.
const (
	memoryService = iota
	noticeService
	linkService
)

const cacheDir = "cache"

// stopGrace is how long a stopping node waits for requests, and again for its handovers.
const stopGrace = 2 * time.Second

// A Node is one running dcc.
type Node struct {
	settings  *config.Settings
	listener  net.Listener
	cluster   *cluster.Node
	origin    *ifrontend.Client
	cache     *Cache
	proxy     *bfrontend.Server
	admin     admin.Server
	authority *ca.Authority
	accessLog *traffic.AccessLog
	// current has the settings that a reload can change.
	current   atomic.Pointer[current]
	reloading sync.Mutex

	leaveCluster func() error
}

// Start returns a node that is serving. ctx bounds only the start.
func Start(ctx context.Context, settings *config.Settings, logger *slog.Logger) (*Node, error) {
	n := &Node{settings: settings}
	n.current.Store(&current{settings, settings.Intercepted()})
	if err := n.start(ctx, logger); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context, logger *slog.Logger) error {
	s := n.settings
	rules, err := s.Policy()
	if err != nil {
		return err
	}
	roots, err := loadRoots(s.OriginCA)
	if err != nil {
		return err
	}
	hosts, secret, err := s.ReadHosts()
	if err != nil {
		return err
	}
	if secret != nil && len(secret) < 16 {
		logger.Warn("the secret is short enough to guess: use the output of `openssl rand -hex 32`")
	}
	probe, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := admin.GetStatus.Call(probe, s.Data, struct{}{}); err == nil {
		return fmt.Errorf("another dcc is using %s: stop it, or give this one its own --data", s.Data)
	}
	if s.AccessLog != "" {
		if n.accessLog, err = traffic.OpenAccessLog(s.AccessLog, logger); err != nil {
			return fmt.Errorf("cannot write the access log (%w): give --access-log a file in a folder that exists", err)
		}
	}
	n.origin = ifrontend.New(ifrontend.Config{Roots: roots, Parent: s.Upstream()})
	// The port comes before the cluster, so that a node which cannot serve does not join.
	if n.listener, err = (&net.ListenConfig{Control: rawio.Unpaced}).Listen(ctx, "tcp", s.Listen.String()); err != nil {
		return fmt.Errorf("cannot open the proxy's port (%w): stop what uses it, or choose another with --listen", err)
	}
	n.cluster, err = cluster.Start(ctx, cluster.Config{
		Dir: s.Data, Name: s.Name, Listen: s.PeerListen.String(), Join: s.Join,
		Hosts: hosts, Secret: secret, Moved: n.origin.Close, Logger: logger,
	})
	if err != nil {
		return err
	}
	n.leaveCluster = sync.OnceValue(n.cluster.Close)
	if n.authority, err = ca.Open(s.Data); err != nil {
		return err
	}
	// This comes before the cache measures the free space.
	if err := clients.Publish(s.Data, n.Addr(), n.authority.PEM(), s.OriginCA); err != nil {
		logger.Warn("`dcc env` and `dcc setup` may be out of date until this node restarts with room on its disk", "error", err)
	}
	if err := n.openCache(rules); err != nil {
		return err
	}
	n.cache.Settle(ctx)

	var allow []netip.Prefix
	for _, network := range s.Allow {
		allow = append(allow, network.Prefix)
	}
	n.handleAdmin()
	n.handleLinks()
	if err := n.admin.Start(ctx, s.Data); err != nil {
		logger.Warn("commands cannot reach this node until it restarts with room on its disk", "error", err)
	}
	if n.cache.Memory.Stats().DiskErrors > 0 {
		logger.Warn("the cache's disk is full or failing, so most replies will pass through unstored", "folder", s.Data)
	}
	pages := dashboard.New(dashboard.Config{
		Status: n.Status, Homes: n.homes, List: n.list, Purge: n.purge, Admits: n.admin.Admits, Traffic: n.cache.Traffic, Addr: n.Addr(),
	})
	n.proxy = bfrontend.Serve(n.listener, bfrontend.Config{
		Proxy: pages.Before(n.cache.Manager), Hit: n.cache.Manager.AppendHit, Direct: pages, Dial: n.cache.Manager.Dial,
		Intercept: n.intercepts, Certificate: n.authority.Certificate, Allow: allow,
	})
	return nil
}

func (n *Node) openCache(rules *policy.Policy) (err error) {
	s := n.settings
	var live []dsm.NodeID
	for _, member := range n.cluster.Members() {
		if member.Alive {
			live = append(live, member.ID)
		}
	}
	requests := &traffic.Log{}
	if n.accessLog != nil {
		requests.Observe = n.accessLog.Add
	}
	n.cache, err = OpenCache(CacheConfig{
		Memory: dsm.Config{
			Self: n.cluster.ID(), Live: live, Transport: farewell{n.cluster.Transport(memoryService), n.leaveCluster},
			Timeout: s.PeerTimeout.Duration, Dir: filepath.Join(s.Data, cacheDir),
			DiskLimit: int64(s.CacheSize), MemoryLimit: max(int64(s.Memory), 1), DiskFloor: int64(s.MinFree),
		},
		Notices: n.cluster.Transport(noticeService),
		Copies:  s.Copies, Members: n.cluster.Roll,
		Links: link.Config{
			Network: n.cluster, Cluster: n.cluster.Transport(linkService), Interval: s.LinkInterval.Duration, FailAfter: s.LinkTimeout.Duration, Mode: s.LinkDirectory.Mode,
		},
		Manager: manager.Config{
			Traffic: requests, PrefetchRate: int64(s.PrefetchRate),
			Origin: n.origin, Policy: rules, Secret: n.cluster.Secret("cache"), Offline: s.Offline, OneMachine: n.cluster.Addr().Addr().IsLoopback(),
		},
	})
	if err != nil {
		return fmt.Errorf("cannot open the cache: %w", err)
	}
	n.cluster.Watch(n.cache.Memory.SetLive)
	return nil
}

// farewell tells the cluster that the node is going after its shards are handed
// over, and while it can still redirect the requests for them.
type farewell struct {
	cluster.Transport
	leave func() error
}

func (f farewell) Close() error { return errors.Join(f.leave(), f.Transport.Close()) }

// CheckSettings reports what would keep a node from starting, short of its ports and its folder.
func CheckSettings(s *config.Settings) error {
	_, _, badHosts := s.ReadHosts()
	_, badRoots := loadRoots(s.OriginCA)
	return cmp.Or(s.Check(), badHosts, badRoots)
}

func loadRoots(paths []string) (*x509.CertPool, error) {
	if len(paths) == 0 {
		return nil, nil //nolint:nilnil // nil is the system's roots, loaded when first needed
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	for _, path := range paths {
		pem, err := textfile.Read(path)
		if err != nil {
			return nil, fmt.Errorf("--origin-ca needs a file of PEM certificates: %w", err)
		}
		if !roots.AppendCertsFromPEM([]byte(pem)) {
			return nil, fmt.Errorf("--origin-ca: %s has no certificate: it needs PEM, with a BEGIN CERTIFICATE line", path)
		}
	}
	return roots, nil
}

// Addr returns the proxy's address.
func (n *Node) Addr() string {
	addr, _ := netip.ParseAddrPort(n.listener.Addr().String())
	return config.Address{Host: addr.Addr().String(), Port: addr.Port()}.Local()
}

// Invite returns a line with which other nodes can join.
func (n *Node) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	return n.cluster.Invite(ctx, validFor)
}

// Close stops the node, which stays a member.
func (n *Node) Close() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	if n.proxy != nil {
		n.proxy.Close(ctx)
	} else if n.listener != nil {
		_ = n.listener.Close()
	}
	n.admin.Close(ctx)
	if n.accessLog != nil {
		n.accessLog.Flush()
	}
	if n.cache != nil {
		ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
		defer cancel()
		return n.cache.Close(ctx)
	}
	if n.cluster != nil {
		return n.leaveCluster()
	}
	return nil
}

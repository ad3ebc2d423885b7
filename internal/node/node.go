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
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/bfrontend"
	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/machine/power"
	"github.com/dcc-cache/dcc/internal/machine/trust"
	"github.com/dcc-cache/dcc/internal/net/rawio"
	"github.com/dcc-cache/dcc/internal/obstacle"
	"github.com/dcc-cache/dcc/internal/setback"
	"github.com/dcc-cache/dcc/internal/text/textfile"
	"github.com/dcc-cache/dcc/internal/traffic"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// stopGrace is how long a stopping node waits for requests, and again for its handovers.
const stopGrace = 2 * time.Second

const guessableSecret = "the secret is short enough to guess, or too plain, and whoever reaches the peer port can try guesses unseen, " +
	"join the cluster and put documents into every member's cache: fill the file with `openssl rand -hex 32`, copy it to every machine, " +
	"and run `dcc rekey` on those that have joined"

// A Node is one running dcc.
type Node struct {
	settings *config.Settings
	hosts    []string
	secret   []byte
	logger   *slog.Logger
	setbacks setback.Counts
	power    power.Monitor

	listener  net.Listener
	origin    *ifrontend.Client
	core      atomic.Pointer[core]
	proxy     *bfrontend.Server
	judge     *trust.Judge
	obstacles obstacle.Ledger
	admin     admin.Server
	signer    atomic.Pointer[signer]
	traffic   *traffic.Log
	accessLog *traffic.AccessLog
	// current has the settings that a reload can change.
	current   atomic.Pointer[current]
	reloading sync.Mutex
	// unreached is the last address at which no peer took a call.
	unreached atomic.Pointer[netip.AddrPort]

	troubles  *trouble.Board
	mending   sync.Mutex // guards published, and the writing of the node's own files
	published published

	// entering is the latest attempt to enter the cluster. Start, stayMember and Close use it in turn.
	entering *entering

	stopUpkeep context.CancelFunc
	upkeep     sync.WaitGroup
}

// Start returns a node that is serving. ctx bounds only the start.
// A damaged file or a failing disk is no error: it shows in the log and in Status.
func Start(ctx context.Context, settings *config.Settings, logger *slog.Logger) (*Node, error) {
	n := &Node{settings: settings, logger: logger, traffic: &traffic.Log{}, troubles: trouble.NewBoard(logger), stopUpkeep: func() {}}
	n.judge = n.newTrustJudge()
	for _, step := range []func(context.Context) error{n.readSettings, n.refuseSecondNode, n.openAccessLog, n.listen, n.startCore, n.startAdmin} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, n.Close())
		}
	}
	n.serve()
	n.startUpkeep()
	return n, nil
}

func (n *Node) readSettings(context.Context) error {
	s := n.settings
	rules, err := s.Policy()
	if err != nil {
		return err
	}
	n.current.Store(newCurrent(s, rules))
	roots, err := loadRoots(s.OriginCA)
	if err != nil {
		return err
	}
	n.hosts, n.secret, err = s.ReadHosts()
	if err != nil {
		return err
	}
	if n.secret != nil && config.IsGuessable(n.secret) {
		n.logger.Warn(guessableSecret)
	}
	if n.secret != nil && n.hosts == nil && (s.Discovery.Off || s.PeerListen.IsLoopback()) {
		n.logger.Warn("this node looks for no new machines, since --discovery is off or --peer-listen is loopback: list them with --hosts")
	}
	n.origin = ifrontend.New(ifrontend.Config{Roots: roots, Parent: s.Upstream(), OnObstacle: n.noteObstacle})
	return nil
}

func (n *Node) refuseSecondNode(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := admin.GetStatus.Call(ctx, n.settings.Data, none{}); err == nil {
		return fmt.Errorf("another dcc is using %s: stop it, or give this one its own --data", n.settings.Data)
	}
	return nil
}

func (n *Node) openAccessLog(context.Context) (err error) {
	if n.settings.AccessLog == "" {
		return nil
	}
	n.accessLog, err = traffic.OpenAccessLog(n.settings.AccessLog, n.logger)
	if err != nil {
		return fmt.Errorf("cannot write the access log (%w): give --access-log a file in a folder that exists", err)
	}
	n.traffic.Observe = n.accessLog.Add
	return nil
}

// listen comes before the cluster, so that a node which cannot serve does not join.
func (n *Node) listen(ctx context.Context) (err error) {
	n.listener, err = (&net.ListenConfig{Control: rawio.Unpaced}).Listen(ctx, "tcp", n.settings.Listen.String())
	if err != nil {
		return fmt.Errorf("cannot open the proxy's port (%w): stop what uses it, or choose another with --listen", err)
	}
	return nil
}

// startCore starts the node as a member, or with a stand-in if its folder or its cluster does not allow that yet.
func (n *Node) startCore(ctx context.Context) error {
	member, cause := n.enterAtStart(ctx)
	if cause != nil && !trouble.Is(cause) && !errors.Is(cause, errStillJoining) {
		return cause
	}
	// The small files come before the cache measures the free space.
	err := n.mendCA()
	if unusable := n.signer.Load().err; unusable != nil && !trouble.Is(unusable) {
		if member != nil {
			_ = member.Close()
		}
		return err
	}
	_ = n.publish() // the board has the error
	var c *core
	if member != nil {
		n.adoptWaitingCache()
		c, err = n.openCore(ctx, member)
	} else {
		c, err = n.openStandIn(cause)
	}
	n.core.Store(c)
	return err
}

func (n *Node) startAdmin(ctx context.Context) error {
	n.handleAdmin()
	n.handleLinks()
	if err := n.admin.Start(ctx, n.settings.Data); err != nil {
		return fmt.Errorf("cannot open a port for commands on loopback: %w", err)
	}
	n.watchCacheDisk()
	_ = n.mendFiles() // the board has the errors
	return nil
}

func (n *Node) startUpkeep() {
	var ctx context.Context
	ctx, n.stopUpkeep = context.WithCancel(context.Background())
	n.upkeep.Go(func() { n.keepFiles(ctx) })
	if !n.settings.PeerListen.IsLoopback() { // The nodes of a lab on one machine have no better place for copies.
		n.upkeep.Go(func() { n.power.Run(ctx) })
	}
	n.upkeep.Go(func() { n.stayMember(ctx) })
}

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
	member, err := n.member()
	if err != nil {
		return "", err
	}
	return member.Invite(ctx, validFor)
}

// Close stops the node, which stays a member.
func (n *Node) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	if n.proxy != nil {
		n.proxy.Close(ctx)
	} else if n.listener != nil {
		_ = n.listener.Close()
	}
	n.stopUpkeep()
	n.upkeep.Wait()
	if n.entering != nil {
		n.entering.abandon()
	}
	n.admin.Close(ctx)
	if n.accessLog != nil {
		n.accessLog.Flush()
	}
	c := n.core.Load()
	if c == nil {
		return nil
	}
	if c.standIn != nil {
		c.standIn.unlockFolder()
	}
	return closeCache(c.cache)
}

func closeCache(cache *Cache) error {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	return cache.Close(ctx)
}

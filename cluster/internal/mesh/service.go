package mesh

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/neterr"
	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// The cluster's own services. Its users take the numbers from UserServices on.
const (
	JoinService byte = iota // open to nodes outside the roster
	ControlService
	RaftService
	GossipService
	LinkService  // open to any cluster
	SiteService  // for linked clusters
	UserServices = 16
)

var errNoAddress = errors.New("no address is known")

// A Service is one protocol's share of the mesh.
type Service struct {
	mesh   *Mesh
	number byte
	calls  chan call
	ctx    context.Context
	stop   context.CancelFunc
}

type call struct {
	from uint64
	conn *Conn
}

// Service returns the service with that number.
func (m *Mesh) Service(number byte) *Service {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.services[number]
	if s == nil || s.ctx.Err() != nil && number == RaftService { // Raft starts again in a new lineage
		s = &Service{mesh: m, number: number, calls: make(chan call)}
		s.ctx, s.stop = context.WithCancel(m.ctx)
		m.services[number] = s
	}
	return s
}

// Accept returns the next connection, a *Conn, and the node that it is from.
func (s *Service) Accept() (uint64, net.Conn, error) {
	select {
	case c := <-s.calls:
		return c.from, c.conn, nil
	case <-s.ctx.Done():
		return 0, nil, net.ErrClosed
	}
}

// Close ends Accept and the dials under way.
func (s *Service) Close() error {
	s.stop()
	return nil
}

// AfterClose calls f once the service is closed, unless stop is called first.
func (s *Service) AfterClose(f func()) (stop func() bool) { return context.AfterFunc(s.ctx, f) }

// Dial connects to the same service of a member, wherever it is now.
func (s *Service) Dial(ctx context.Context, to uint64) (net.Conn, error) {
	member, ok := s.mesh.view.Load().members[to]
	if !ok {
		return nil, fmt.Errorf("node %016x is not a member", to)
	}
	config := s.mesh.clientConfig("", func(key ed25519.PublicKey) bool { return member.Key.Equal(key) })
	conn, addr, err := s.race(ctx, s.mesh.Addrs(to), config)
	if err != nil {
		return nil, err
	}
	s.mesh.Confirm(to, addr)
	return conn, nil
}

// DialCluster connects to the join service of any member of the cluster with that pin.
func (m *Mesh) DialCluster(ctx context.Context, addrs []netip.AddrPort, pin roster.Pin) (net.Conn, netip.AddrPort, error) {
	config := m.clientConfig(joinName, func(key ed25519.PublicKey) bool { return roster.PinOf(key) == pin })
	return m.Service(JoinService).race(ctx, addrs, config)
}

// race tries addrs in order, each with a head start on the next, and returns the first to prove its key.
func (s *Service) race(ctx context.Context, addrs []netip.AddrPort, config *tls.Config) (net.Conn, netip.AddrPort, error) {
	const headStart = 50 * time.Millisecond
	type attempt struct {
		conn net.Conn
		addr netip.AddrPort
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	results, over := make(chan attempt), make(chan struct{})
	defer close(over)
	errs := []error{}
	for started := 0; len(errs) < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			addr := addrs[started]
			started, next = started+1, time.After(headStart)
			go func() {
				conn, err := s.dial(ctx, addr, config)
				select {
				case results <- attempt{conn, addr, err}:
				case <-over:
					if err == nil {
						_ = conn.Close()
					}
				}
			}()
		}
		select {
		case r := <-results:
			if r.err == nil {
				return r.conn, r.addr, nil
			}
			errs = append(errs, r.err)
		case <-next:
		}
	}
	if len(errs) == 0 {
		return nil, netip.AddrPort{}, errNoAddress
	}
	return nil, netip.AddrPort{}, errs[0]
}

// Knock connects to a member's likeliest address, and hangs up. It takes one round trip, and proves nothing of who is there.
func (m *Mesh) Knock(ctx context.Context, id uint64) error {
	addrs := m.Addrs(id)
	if len(addrs) == 0 {
		return errNoAddress
	}
	conn, err := m.dialTCP(ctx, addrs[0])
	if err != nil {
		return err
	}
	return conn.Close()
}

func (m *Mesh) dialTCP(ctx context.Context, addr netip.AddrPort) (net.Conn, error) {
	var dialer net.Dialer
	// The callee takes the source address for ours.
	own := m.Addr()
	if ip := own.Addr(); !ip.IsUnspecified() && ip.Is4() == addr.Addr().Is4() && ip.IsLoopback() == addr.Addr().IsLoopback() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", addr.String())
	return conn, neterr.Explain(err)
}

func (s *Service) dial(ctx context.Context, addr netip.AddrPort, config *tls.Config) (net.Conn, error) {
	raw, err := s.mesh.dialTCP(ctx, addr)
	if err != nil {
		s.mesh.noteUnreached(addr)
		return nil, err
	}
	conn := tls.Client(&batchConn{Conn: rawio.Wrap(raw)}, config)
	err = conn.HandshakeContext(ctx)
	if err == nil {
		port := s.mesh.Addr().Port()
		_, err = conn.Write([]byte{s.number, byte(port), byte(port >> 8)})
	}
	if err == nil {
		if wrapped := s.mesh.wrap(conn, s.number); wrapped != nil {
			return wrapped, nil
		}
		err = errors.New("no longer a member")
	}
	_ = raw.Close()
	return nil, fmt.Errorf("%s: %w", addr, err)
}

// Package mesh is the peer port: mutual TLS between members, several services
// on one port number, and a book of where each member was last found.
package mesh

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/rawio"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	handshakeTimeout = 5 * time.Second
	// maxHandshakes bounds what strangers can make a node hold.
	maxHandshakes = 512
)

// A Mesh is one node's peer port.
type Mesh struct {
	// UDP has the same port number, for gossip.
	UDP *net.UDPConn
	// Sent counts the bytes sent to members, without those of TLS, TCP and IP.
	Sent atomic.Uint64

	tcp       *net.TCPListener
	cert      tls.Certificate
	protocols []string
	view      atomic.Pointer[view]
	book      book
	unreached atomic.Pointer[func(netip.AddrPort)]
	divert    atomic.Pointer[func([]byte) bool]

	mu       sync.Mutex
	services map[byte]*Service
	conns    map[*Conn]bool // to members and linked sites

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// view is what the mesh needs of a roster.
type view struct {
	members  map[uint64]roster.Member
	sites    map[roster.Pin]bool
	identity tls.Certificate
}

// Listen binds addr, for a node at that level. Port 0 means preferred, or if that is taken, any.
func Listen(addr *net.TCPAddr, preferred uint16, key ed25519.PrivateKey, level wire.Level) (*Mesh, error) {
	m := &Mesh{cert: certificate(key), protocols: protocolsUpTo(level), services: map[byte]*Service{}, conns: map[*Conn]bool{}}
	m.book.confirmed, m.book.heard = map[uint64]netip.AddrPort{}, map[uint64][]netip.AddrPort{}
	err := errors.ErrUnsupported
	if addr.Port == 0 {
		for port, tries := int(preferred), 0; err != nil && tries < 20; port, tries = 0, tries+1 {
			err = m.bind(&net.TCPAddr{IP: addr.IP, Zone: addr.Zone, Port: port})
		}
	} else {
		err = m.bind(addr)
	}
	if err != nil {
		return nil, err
	}
	m.view.Store(&view{})
	m.ctx, m.stop = context.WithCancel(context.Background())
	m.workers.Go(m.accept)
	return m, nil
}

func (m *Mesh) bind(addr *net.TCPAddr) (err error) {
	m.tcp, err = net.ListenTCP("tcp", addr)
	if err != nil {
		return err
	}
	m.UDP, err = net.ListenUDP("udp", &net.UDPAddr{IP: addr.IP, Zone: addr.Zone, Port: int(m.Addr().Port())})
	if err != nil {
		_ = m.tcp.Close()
	}
	return err
}

// Addr returns the address that the mesh is bound to.
func (m *Mesh) Addr() netip.AddrPort { return addrPort(m.tcp.Addr()) }

func addrPort(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}

// SetRoster says who may connect. A former member's connections get a moment to carry the news.
func (m *Mesh) SetRoster(r *roster.Roster) {
	v := &view{members: map[uint64]roster.Member{}, sites: map[roster.Pin]bool{}, identity: certificate(r.Identity())}
	for _, member := range r.Members {
		v.members[member.ID()] = member
	}
	for _, l := range r.Links {
		v.sites[l.Pin] = true
	}
	m.view.Store(v)
	m.mu.Lock()
	defer m.mu.Unlock()
	for conn := range m.conns {
		if _, allowed := m.callerOf(conn.Key, conn.service); !allowed && conn.service == SiteService {
			_ = conn.NetConn().Close()
		} else if !allowed {
			time.AfterFunc(time.Second, func() { _ = conn.Close() })
		}
	}
}

// wrap returns an authenticated connection, or nil if its member has just been removed.
func (m *Mesh) wrap(secure *tls.Conn, service byte) *Conn {
	conn := &Conn{secure, keyOf(secure.ConnectionState()), m, service}
	if service == JoinService || service == LinkService {
		return conn
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, allowed := m.callerOf(conn.Key, service); !allowed {
		return nil
	}
	m.conns[conn] = true
	return conn
}

// IsMember reports whether id is in the roster.
func (m *Mesh) IsMember(id uint64) bool {
	_, ok := m.view.Load().members[id]
	return ok
}

// Members returns the IDs in the roster, in no order.
func (m *Mesh) Members() []uint64 {
	members := m.view.Load().members
	return slices.AppendSeq(make([]uint64, 0, len(members)), maps.Keys(members))
}

// Close closes the port and all its services.
func (m *Mesh) Close() error {
	m.stop()
	_ = m.UDP.Close() // gossip may have closed it
	err := m.tcp.Close()
	m.workers.Wait()
	m.mu.Lock()
	conns := slices.Collect(maps.Keys(m.conns))
	m.mu.Unlock()
	for _, conn := range conns {
		_ = conn.Close()
	}
	return err
}

func (m *Mesh) accept() {
	slots := make(chan struct{}, maxHandshakes)
	for {
		conn, err := m.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely
			time.Sleep(50 * time.Millisecond)
			continue
		}
		select {
		case slots <- struct{}{}:
			m.workers.Go(func() {
				if !m.admit(conn) {
					_ = conn.Close()
				}
				<-slots
			})
		default:
			_ = conn.Close()
		}
	}
}

// hello follows the handshake: the service, and the port that the caller listens on.
type hello [3]byte

// admit authenticates a caller and hands its connection to a service.
func (m *Mesh) admit(raw net.Conn) bool {
	ctx, cancel := context.WithTimeout(m.ctx, handshakeTimeout)
	defer cancel()
	untie := context.AfterFunc(ctx, func() { _ = raw.Close() })
	conn := tls.Server(&batchConn{Conn: rawio.Wrap(raw)}, m.serverConfig())
	var h hello
	if _, err := io.ReadFull(conn, h[:]); err != nil || !untie() {
		return false
	}
	state := conn.ConnectionState()
	if state.ServerName != nameOf(h[0]) {
		return false
	}
	from, _ := m.callerOf(keyOf(state), h[0])
	call := call{from, m.wrap(conn, h[0])}
	if call.conn == nil {
		return false
	}
	if state.ServerName == "" {
		m.Confirm(call.from, netip.AddrPortFrom(addrPort(raw.RemoteAddr()).Addr(), binary.LittleEndian.Uint16(h[1:])))
	}
	service := m.Service(h[0])
	select {
	case service.calls <- call:
		return true
	case <-service.ctx.Done():
	case <-ctx.Done():
	}
	_ = call.conn.Close()
	return false
}

// A Conn is a connection to the owner of a key. Writes must not overlap.
type Conn struct {
	*tls.Conn
	Key     ed25519.PublicKey
	mesh    *Mesh
	service byte
}

func (c *Conn) Write(p []byte) (int, error) {
	c.mesh.Sent.Add(uint64(len(p)))
	under, batched := c.NetConn().(*batchConn)
	if !batched || len(p) <= recordSize || len(p) > batchSize*15/16 {
		return c.Conn.Write(p)
	}
	return under.corked(func() (int, error) { return c.Conn.Write(p) })
}

// SetLowWater is rawio.SetLowWater for the socket under the connection.
func (c *Conn) SetLowWater(bytes int) bool {
	under, batched := c.NetConn().(*batchConn)
	return batched && rawio.SetLowWater(under.Conn, bytes)
}

// Close does not wait to say goodbye to a peer that has stopped reading.
// Every protocol on the mesh marks its own ends.
func (c *Conn) Close() error {
	c.mesh.mu.Lock()
	delete(c.mesh.conns, c)
	c.mesh.mu.Unlock()
	return c.NetConn().Close()
}

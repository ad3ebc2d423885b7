package gossip

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
)

// alias is the address that memberlist knows a node by. It is made from the
// node's ID and never dialled: memberlist refuses a known name at a new
// address, and knows only one address for a machine that has several.
func alias(id uint64) netip.AddrPort {
	ip := [16]byte{0x01} // 100::/64 is reserved for discarding
	binary.BigEndian.PutUint64(ip[8:], id)
	return netip.AddrPortFrom(netip.AddrFrom16(ip), 1)
}

func idOf(addr netip.AddrPort) (uint64, bool) {
	ip := addr.Addr().As16()
	id := binary.BigEndian.Uint64(ip[8:])
	return id, addr == alias(id)
}

// transport runs memberlist on the mesh.
type transport struct {
	self    uint64
	mesh    *mesh.Mesh
	service *mesh.Service
	// heard is called for each packet that arrives.
	heard   func()
	packets chan *memberlist.Packet
	streams chan net.Conn
	done    chan struct{}
	workers sync.WaitGroup
}

func newTransport(self uint64, m *mesh.Mesh, heard func()) *transport {
	t := &transport{
		self: self, mesh: m, service: m.Service(mesh.GossipService), heard: heard,
		packets: make(chan *memberlist.Packet), streams: make(chan net.Conn), done: make(chan struct{}),
	}
	t.workers.Go(t.receivePackets)
	t.workers.Go(t.acceptStreams)
	return t
}

func (t *transport) receivePackets() {
	buf := make([]byte, 4096)
	for {
		n, from, err := t.mesh.UDP.ReadFromUDP(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || n == 0 { // Windows reports ICMP errors here
			continue
		}
		if t.mesh.Diverted(buf[:n]) {
			continue
		}
		t.heard()
		select {
		case t.packets <- &memberlist.Packet{Buf: slices.Clone(buf[:n]), From: from, Timestamp: time.Now()}:
		case <-t.done:
			return
		}
	}
}

func (t *transport) acceptStreams() {
	for {
		_, conn, err := t.service.Accept()
		if err != nil {
			return
		}
		select {
		case t.streams <- conn:
		case <-t.done:
			_ = conn.Close()
		}
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	addr := alias(t.self)
	return addr.Addr().AsSlice(), int(addr.Port()), nil
}

// WriteTo loses a packet that it cannot send, as the network would. Memberlist
// takes an error for this node's fault, and would never suspect the other.
func (t *transport) WriteTo(packet []byte, address string) (time.Time, error) {
	addr, err := netip.ParseAddrPort(address)
	if id, ok := idOf(addr); ok {
		addrs := t.mesh.Addrs(id)
		if len(addrs) == 0 || !t.mesh.IsMember(id) {
			return time.Now(), nil
		}
		addr = addrs[0]
	}
	if err == nil {
		t.mesh.Sent.Add(uint64(len(packet)))
		_, _ = t.mesh.UDP.WriteToUDPAddrPort(packet, addr)
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	addr, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	id, _ := idOf(addr)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return t.service.Dial(ctx, id)
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }

func (t *transport) StreamCh() <-chan net.Conn { return t.streams }

func (t *transport) Shutdown() error {
	close(t.done)
	_ = t.mesh.UDP.Close()
	err := t.service.Close()
	t.workers.Wait()
	return err
}

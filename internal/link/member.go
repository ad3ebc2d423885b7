package link

import (
	"context"
	"math/bits"
	"net"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A report is changes to what one node holds. A listing of everything runs from one that is first to one that is last.
type report struct {
	first, last bool
	changes     []change
	extra       wire.Extra
}

type change struct {
	id               dsm.Addr
	dropped, written bool
	relais.Held
	extra wire.Extra
}

func (r *report) visit(c *wire.Codec) {
	now := time.Now()
	c.Flags(&r.first, &r.last)
	wire.List(c, &r.changes, relais.MaxBatch, func(k *change, c *wire.Codec) { k.visit(c, now) })
	c.Tail(&r.extra)
}

func (k *change) visit(c *wire.Codec, now time.Time) {
	wire.Fixed(c, &k.id)
	extended := k.extra != ""
	c.Flags(&k.dropped, &k.written, &k.Fetched, &k.Popular, &k.Hidden, &extended)
	if !k.dropped {
		k.Visit(c, now)
	}
	if extended {
		c.Nested(&k.extra)
	}
}

type updates []relais.Update

func (u *updates) visit(c *wire.Codec) {
	now := time.Now()
	wire.List(c, u, relais.MaxBatch, func(u *relais.Update, c *wire.Codec) { u.Visit(c, now) })
	c.Tail(new(wire.Extra)) // nothing keeps a batch, or passes it on
}

// A member is a node's side of the connection to its gateway.
type member struct {
	l *Links
	// writes are the latest that it has reported. The next gateway hears of them again, since the last may have died with them.
	writes []write
}

type write struct {
	name uint64
	at   time.Time
}

const maxWrites = 1024

// report keeps the node connected to a gateway.
func (m *member) report(ctx context.Context, gateway dsm.NodeID) {
	for wait := time.Duration(0); loop.Sleep(ctx, wait); wait = beat / 2 {
		var both sync.WaitGroup
		raw, err := m.dial(ctx, gateway, &both)
		if err != nil {
			continue
		}
		connected, hangUp := context.WithCancel(ctx)
		context.AfterFunc(connected, func() { _ = raw.Close() })
		conn := peer.NewConn(raw)
		both.Go(func() {
			defer hangUp()
			m.l.hearUpdates(conn)
		})
		m.tell(connected, conn)
		hangUp()
		both.Wait()
	}
}

func (m *member) dial(ctx context.Context, gateway dsm.NodeID, serving *sync.WaitGroup) (net.Conn, error) {
	if g := m.l.currentGateway(); g != nil {
		near, far := net.Pipe()
		serving.Go(func() { g.serveMember(gateway, peer.NewConn(far)) })
		return near, nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return peer.Dialer(m.l.config.Cluster.Dial).Greeting(version, memberChannel)(ctx, gateway)
}

func (l *Links) hearUpdates(conn *peer.Conn) {
	conn.Patience = patience
	for {
		var batch updates
		if conn.Receive(maxFrame, batch.visit) != nil {
			return
		}
		l.mu.Lock()
		for _, u := range batch {
			if s := l.sites[u.Site]; s != nil {
				s.Apply(u)
			}
		}
		l.mu.Unlock()
	}
}

// tell lists all that the node holds, and then its changes, until the connection ends or must start again.
func (m *member) tell(ctx context.Context, conn *peer.Conn) {
	c := m.l.config
	var r report
	spoke := time.Now()
	sendIf := func(due bool) error {
		if !due {
			return nil
		}
		err := sendWithin(conn, patience, r.visit)
		r, spoke = report{}, time.Now()
		return err
	}
	for _, w := range m.writes {
		if time.Since(w.at) < min(c.Interval, time.Minute)+4*patience {
			r.changes = append(r.changes, change{written: true, Held: relais.Held{Copy: relais.Copy{Name: w.name}}})
		}
	}
	select {
	case <-m.l.resync:
	default:
	}
	for all := true; ; all = false {
		changes, whole := c.Directory.Changes(all)
		r.first = whole
		for k := range changes {
			r.changes = append(r.changes, m.convert(k))
			err := sendIf(len(r.changes) == relais.MaxBatch || time.Since(spoke) > beat)
			if err != nil {
				return
			}
		}
		r.last = whole
		err := sendIf(whole || len(r.changes) > 0 || time.Since(spoke) > 2*beat)
		if err != nil {
			return
		}
		select {
		case <-time.After(min(beat/4, c.Interval)):
		case <-m.l.resync:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (m *member) convert(k gdo.Change) change {
	c := change{id: k.ID, written: k.Written != 0}
	switch {
	case c.written:
		c.Name, m.writes = k.Written, append(m.writes[max(len(m.writes)+1-maxWrites, 0):], write{k.Written, time.Now()})
	case k.URL == "":
		c.dropped = true
	default:
		slot, likeness, exported := m.l.library.Offer(k.Copy)
		c.Held = relais.Held{Fetched: k.Fetched, Popular: k.Popular, Hidden: !exported, Copy: relais.Copy{
			Name: gdo.Name(k.URL), Slot: slot, Likeness: likeness, Digest: k.Digest, Before: k.Before,
			Size: uint8(bits.Len64(uint64(max(k.Size, 0)))), Expires: time.Now().Add(k.FreshFor - k.Resident),
		}}
	}
	return c
}

package link

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/ackqueue"
	"github.com/dcc-cache/dcc/internal/net/peer"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// OrderFields are all of a request's header that goes to another site.
var OrderFields = [...]string{"Accept", "Accept-Encoding", "Accept-Language", "User-Agent"}

// An Order asks a site for a document. One without a URL is a probe.
type Order struct {
	URL    string
	Header http.Header
	// Stale says that a copy will do even if it has expired.
	Stale bool

	extra wire.Extra
}

const (
	maxOrder = 128 << 10
	maxPiece = 512 << 10
	// pieceSize is how much is sent at a time. A piece arrives all at once, so a large one would make a slow link look like a fast one that waits.
	pieceSize = 32 << 10
)

func (o *Order) visit(c *wire.Codec) {
	c.String(&o.URL)
	c.Bool(&o.Stale)
	if c.Decoding() {
		o.Header = http.Header{}
	}
	for _, name := range OrderFields {
		value, present := o.Header.Get(name), o.Header[name] != nil
		c.Bool(&present)
		if !present {
			continue
		}
		c.String(&value)
		if c.Decoding() {
			o.Header[name] = []string{value}
		}
	}
	c.Tail(&o.extra)
}

// A Parcel is another site's copy.
type Parcel struct {
	// Head is empty if the site has none.
	Head, Provenance []byte
	Resident         time.Duration
	Size             int64 // -1 if unknown
	// Body must be closed. It ends in an error unless it is whole.
	Body io.ReadCloser

	extra wire.Extra
}

func (p *Parcel) visit(c *wire.Codec) {
	c.Bytes(&p.Head)
	c.Bytes(&p.Provenance)
	wire.Int(c, &p.Resident)
	wire.Int(c, &p.Size)
	c.Require(p.Size >= -1)
	c.Tail(&p.extra)
}

// A piece is part of a body. An empty one that is not the end shows that the site is alive.
type piece struct {
	data  []byte
	end   bool
	extra wire.Extra
}

func (p *piece) visit(c *wire.Codec) {
	c.Bytes(&p.data)
	c.Bool(&p.end)
	c.Tail(&p.extra)
}

// A Lead is a site that may have a document.
type Lead struct {
	Site relais.Site
	// Digest is of its version, or zero if that is unknown.
	Digest uint64
	// Worthwhile says that its copy should be fresh, and that the origin would not be much faster.
	Worthwhile bool
}

// Leads looks a URL up in the replicas, and sends nothing. The fastest site comes first.
// With all set it lists every site that answers, whatever its replica says.
func (l *Links) Leads(url, host string, all bool) (leads []Lead) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if len(l.sites) == 0 {
		return nil
	}
	name, now := gdo.Name(url), time.Now()
	for id, s := range l.sites {
		usable := !s.silent && (s.State == ackqueue.Connected || s.State == ackqueue.Reconnecting)
		hint, listed := s.Lookup(name)
		if !listed && (!all || !usable) {
			continue
		}
		lead := Lead{Site: id, Digest: hint.Digest}
		switch {
		case !usable:
			l.note(siteSkipped, id, nil)
		case !all && !hint.Fresh(now):
			l.note(siteStale, id, nil)
		case !all && !l.speeds.prefer(id, host, hint.Size()):
			l.note(siteSlower, id, nil)
		default:
			lead.Worthwhile = true
		}
		leads = append(leads, lead)
	}
	slices.SortFunc(leads, func(a, b Lead) int {
		return cmp.Or(cmp.Compare(l.speeds.of(source{site: a.Site}).latency, l.speeds.of(source{site: b.Site}).latency), cmp.Compare(a.Site, b.Site))
	})
	return leads
}

type dialledKey struct{}

func (l *Links) dialSite(ctx context.Context, site relais.Site) (net.Conn, error) {
	if dialled, ok := ctx.Value(dialledKey{}).(*bool); ok {
		*dialled = true
	}
	return l.config.Network.DialSite(ctx, site)
}

// Fetch asks a site for a document, and waits that long for its answer to begin. It returns nil for a false hit, or any failure.
func (l *Links) Fetch(ctx context.Context, site relais.Site, order Order, wait time.Duration) *Parcel {
	asked, dialled := time.Now(), false
	parcel, conn, err := l.order(context.WithValue(ctx, dialledKey{}, &dialled), site, order, wait)
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.sites[site]
	switch {
	case err != nil && ctx.Err() == nil:
		l.note(siteSilent, site, err)
		l.silence(site)
		return nil
	case err != nil:
		return nil
	case !dialled: // a handshake is paid once, and says little of the next fetch
		l.speeds.timeHead(source{site: site}, time.Since(asked))
	}
	if parcel.Head == nil {
		l.note(siteFalseHit, site, nil)
		l.pool.Put(site, conn)
		if s != nil {
			s.falseHits++
		}
		return nil
	}
	if s != nil {
		s.hits++
	}
	conn.Patience = l.config.Timeout + time.Since(asked)
	parcel.Body = &body{l: l, site: site, conn: conn, began: time.Now()}
	return parcel
}

func (l *Links) order(ctx context.Context, site relais.Site, order Order, wait time.Duration) (*Parcel, *peer.Conn, error) {
	conn, err := l.pool.Call(ctx, site, wire.Frame(nil, order.visit), wait)
	if err != nil {
		return nil, nil, err
	}
	parcel := &Parcel{}
	if err := conn.Receive(maxPiece, parcel.visit); err != nil {
		return nil, nil, errors.Join(err, conn.Close())
	}
	return parcel, conn, nil
}

// silence has a site skipped until it answers a probe in time. The caller holds mu.
func (l *Links) silence(id relais.Site) {
	s := l.sites[id]
	if s == nil || s.silent || l.ctx.Err() != nil {
		return
	}
	s.silent = true
	l.workers.Go(func() {
		for wait, answered := time.Duration(0), false; !answered && loop.Sleep(l.ctx, wait); wait = 2 * beat {
			l.pool.Warm(l.ctx, id)
			answer, conn, err := l.order(l.ctx, id, probe(wire.OwnLevel), l.config.Timeout)
			if err == nil {
				l.setLevel(id, answer.level())
				l.pool.Put(id, conn)
			}
			l.mu.Lock()
			s.silent, answered = err != nil, err == nil || l.sites[id] != s
			l.mu.Unlock()
		}
	})
}

// stallLimit is how long a body may bring only signs of life.
const stallLimit = 30 * time.Second

// A body is read by one goroutine, and may be closed by any.
type body struct {
	l     *Links
	site  relais.Site
	conn  *peer.Conn
	began time.Time
	size  atomic.Int64
	buf   []byte
	piece
	done atomic.Bool
}

func (b *body) Read(p []byte) (int, error) {
	for began := time.Now(); len(b.data) == 0; {
		if b.end {
			return 0, io.EOF
		}
		if time.Since(began) > stallLimit {
			b.l.note(siteStalled, b.site, nil)
			return 0, errors.New("the other site's own fetch has stalled")
		}
		frame, err := b.conn.ReadFrame(b.buf, maxPiece)
		c := wire.Decoder(frame)
		b.visit(&c)
		if err != nil || c.End() != nil {
			b.piece = piece{}
			return 0, b.fail(cmp.Or(err, c.Err()))
		}
		b.buf = frame
		b.size.Add(int64(len(b.data)))
		if b.end {
			b.finish()
		}
	}
	n := copy(p, b.data)
	b.data = b.data[n:]
	return n, nil
}

// finish returns the connection to the pool, unless the body has been closed.
func (b *body) finish() {
	closed := b.done.Swap(true)
	if !closed {
		b.l.speeds.timeBody(source{site: b.site}, b.size.Load(), time.Since(b.began))
		b.l.pool.Put(b.site, b.conn)
	}
}

func (b *body) fail(cause error) error {
	if !b.done.Load() { // otherwise it was the reader that hung up
		b.l.note(siteBrokeOff, b.site, cause)
	}
	if errors.Is(cause, os.ErrDeadlineExceeded) {
		b.l.mu.Lock()
		defer b.l.mu.Unlock()
		b.l.silence(b.site)
	}
	return errors.New("the other site broke off: " + cause.Error()) // which must not pass for io.EOF
}

func (b *body) Close() error {
	done := b.done.Swap(true)
	if done {
		return nil
	}
	// It may have been given up for being slow, which the next choice should know.
	b.l.speeds.timeBody(source{site: b.site}, b.size.Load(), time.Since(b.began))
	return b.conn.Close()
}

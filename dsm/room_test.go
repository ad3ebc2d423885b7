package dsm_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/testkit"
)

const (
	// linkRate is 40 Mbit/s.
	linkRate   = 5_000_000
	originHost = 900
	mebibyte   = 1 << 20
)

// A room is nodes on links with a rate, and one file at an origin. It stands in for the directory, and lists the nodes in their order of arrival.
type room struct {
	*testing.T
	network *simnet.Network
	nodes   map[dsm.NodeID]*dsm.Node
	file    []byte

	mu       sync.Mutex
	addr     dsm.Addr
	holders  []dsm.NodeID
	requests int
	// gone has the nodes that no longer reach the origin.
	gone []dsm.NodeID
}

type roomOptions struct {
	nodes, size int
	disk        int64
}

func inRoom(t *testing.T, o roomOptions, test func(*room)) {
	synctest.Test(t, func(t *testing.T) {
		r := &room{T: t, nodes: map[dsm.NodeID]*dsm.Node{}, file: testkit.Noise(1, o.size)}
		r.network = simnet.New(func(_, _ uint64) time.Duration { return 250 * time.Microsecond })
		r.network.SetRate(originHost, linkRate, linkRate)
		origin := r.network.Listen(originHost, "origin")
		go r.serveFile(origin)
		defer r.network.Crash(originHost)
		var ids []dsm.NodeID
		ports := map[dsm.NodeID]*simnet.Port{}
		for id := dsm.NodeID(1); len(ids) < o.nodes; id++ {
			ids = append(ids, id)
			ports[id] = r.network.Listen(id, "dsm")
			r.network.SetRate(id, linkRate, linkRate)
		}
		for _, id := range ids {
			config := dsm.Config{Self: id, Live: ids, Transport: ports[id], Timeout: timeout, Dir: t.TempDir(), DiskLimit: o.disk}
			if os.Getenv("DEBUG") != "" {
				config.Logger = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", id)
			}
			r.nodes[id] = must(dsm.Start(config))
		}
		defer r.close()
		time.Sleep(2 * time.Second)
		test(r)
	})
}

func (r *room) close() {
	r.network.Cut(nil)
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	for id, node := range r.nodes {
		r.network.Crash(id)
		_ = node.Exit(ctx) // It has no time to hand anything over.
	}
}

// serveFile answers each connection's one line, which has an offset and a length.
func (r *room) serveFile(port *simnet.Port) {
	for {
		_, conn, err := port.Accept()
		if err != nil {
			return
		}
		go func() {
			var offset, length int64
			if _, err := fmt.Fscanln(conn, &offset, &length); err == nil {
				_, _ = conn.Write(r.file[offset : offset+length])
			}
			_ = conn.Close()
		}()
	}
}

// An origin is the room's file as one node reaches it.
type origin struct {
	*room
	from dsm.NodeID
}

func (origin) Name() string { return "origin" }

func (origin) Expires() bool { return false }

func (o origin) Open(ctx context.Context, offset, length int64) (io.ReadCloser, error) {
	o.mu.Lock()
	o.requests++
	gone := slices.Contains(o.gone, o.from)
	o.mu.Unlock()
	if gone {
		return nil, net.ErrClosed
	}
	conn, err := o.network.Listen(o.from, "origin").Dial(ctx, originHost)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	_, err = fmt.Fprintln(conn, offset, length)
	return conn, err
}

func (r *room) listed(context.Context) []dsm.NodeID {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.holders)
}

// open returns the file's extent at a node. The first node to ask begins to fetch the range from the origin.
func (r *room) open(id dsm.NodeID, offset, length int64) (*dsm.Extent, error) {
	r.mu.Lock()
	before, addr := slices.Clone(r.holders), r.addr
	if !slices.Contains(r.holders, id) {
		r.holders = append(r.holders, id)
	}
	var e *dsm.Extent
	var w *dsm.ExtentWriter
	if addr == 0 {
		e, w = r.nodes[id].Allocate()
		r.addr = e.Addr()
	}
	r.mu.Unlock()
	if w != nil {
		check(w.BeginPart(dsm.Part{Size: int64(len(r.file)), Offset: offset, Length: length, Source: "origin", Resumable: true}))
		go fill(w, must(origin{r, id}.Open(r.Context(), offset, length)))
	} else {
		var err error
		e, err = r.nodes[id].Open(r.Context(), addr, dsm.Fault{Holders: before, Sparse: true})
		if err != nil {
			return nil, err
		}
	}
	e.Keep()
	e.SetHolders(before, r.listed)
	e.SetOutside(origin{r, id})
	return e, nil
}

func fill(w *dsm.ExtentWriter, body io.ReadCloser) {
	defer func() { _ = body.Close() }()
	w.OnUnwanted(func() { _ = body.Close() })
	_, err := io.Copy(w, body)
	if err == nil {
		err = w.Seal()
	}
	w.Abort(err)
}

var errWrongBytes = errors.New("the bytes are wrong")

// A comparer fails unless it is written exactly what it wants.
type comparer struct{ want []byte }

func (c *comparer) Write(p []byte) (int, error) {
	rest, ok := bytes.CutPrefix(c.want, p)
	if !ok {
		return 0, errWrongBytes
	}
	c.want = rest
	return len(p), nil
}

func (r *room) getRange(id dsm.NodeID, offset, length int64) error {
	e, err := r.open(id, offset, length)
	if err != nil {
		return err
	}
	defer e.Close()
	ctx, cancel := context.WithTimeout(r.Context(), 5*time.Minute)
	defer cancel()
	reader, err := e.NewReader(ctx, offset, length)
	if err != nil {
		return err
	}
	defer func() { check(reader.Close()) }()
	n, err := io.Copy(&comparer{r.file[offset : offset+length]}, reader)
	if err == nil && n != length {
		return errWrongBytes
	}
	return err
}

func (r *room) get(id dsm.NodeID) error { return r.getRange(id, 0, int64(len(r.file))) }

// alone is how long one download takes on a link of its own.
func (r *room) alone() time.Duration {
	return time.Duration(len(r.file)) * time.Second / linkRate
}

// herd has the nodes from first to last ask for the file, one every gap. It returns the
// time of the slowest against one download alone. Those in except may be slow, or fail.
func (r *room) herd(first, last dsm.NodeID, gap time.Duration, except ...dsm.NodeID) (ratio float64) {
	var running sync.WaitGroup
	var mu sync.Mutex
	for id := first; id <= last; id++ {
		get := func() {
			began := time.Now()
			err := r.get(id)
			if slices.Contains(except, id) {
				return
			}
			if err != nil {
				r.Errorf("node %d: %v", id, err)
			}
			mu.Lock()
			defer mu.Unlock()
			ratio = max(ratio, float64(time.Since(began))/float64(r.alone()))
		}
		if slices.Contains(except, id) {
			go get()
		} else {
			running.Go(get)
		}
		time.Sleep(gap)
	}
	running.Wait()
	return ratio
}

// copies returns how often the file has left the origin.
func (r *room) copies() float64 { return float64(r.network.Sent(originHost)) / float64(len(r.file)) }

func (r *room) wantAtMost(what string, got, most float64) {
	r.Helper()
	r.Logf("%s: %.3f", what, got)
	if got > most {
		r.Errorf("%s is %.3f, want at most %.2f", what, got, most)
	}
}

package dsm

import (
	"context"
	"errors"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
)

// An Extent is an open reference to a sealed extent, which may still be filling.
// The node has the extent while it is open, kept, or linked to by another.
// Its methods other than Close are safe for concurrent use.
type Extent struct {
	node    *Node
	addr    Addr
	local   *store.Extent // nil if this node is not making a copy
	holders []NodeID      // where to read what local lacks
	waited  bool
	sources sources // of the gaps in a sparse copy

	// What is known of an extent with no local copy.
	size int64
	born time.Time
	data []byte  // if it links to another
	link *Extent // also set beside local, for its holders
}

// Addr returns the extent's address.
func (e *Extent) Addr() Addr { return e.addr }

// Size returns the extent's size, or -1 while that is unknown.
func (e *Extent) Size() int64 {
	if e.local != nil {
		return e.local.State().Size
	}
	return e.size
}

// Born returns when the extent was begun, by Node.Now. Nodes pass on
// ages, so their clocks need not agree.
func (e *Extent) Born() time.Time {
	if e.local != nil {
		_ = e.local.Load() // an extent that cannot be read is as old as can be
		return e.local.State().Born
	}
	return e.born
}

// Sum returns the CRC-32C of an extent that is whole on this node, and otherwise zero.
func (e *Extent) Sum() uint32 {
	if e.local == nil {
		return 0
	}
	_ = e.local.Load() // the sum then stays zero
	return e.local.State().Sum
}

// Waited reports whether Open had to wait for the writer to begin.
func (e *Extent) Waited() bool { return e.waited }

// Busy reports whether the extent is being written, or is open elsewhere on this node or for a peer.
func (e *Extent) Busy() (writing, shared bool) {
	if e.local == nil {
		return false, false
	}
	writing, shared = e.local.Busy()
	if d := e.node.downloads.find(e.local); d != nil {
		return d.busy()
	}
	return writing, shared
}

// OnEnd has f called when this node's copy, if it is still filling, is sealed or comes to nothing.
func (e *Extent) OnEnd(f func(size int64, sealed bool)) {
	if e.local != nil {
		e.local.OnEnd(f)
	}
}

// Intact reports whether the whole extent is on this node and has passed its checksums.
// A new reader makes it false if the extent's file has changed since.
func (e *Extent) Intact() bool { return e.local != nil && e.local.State().Verified }

// Err reports why this node's copy has failed for good, if it has. A read that
// fails because the machine is short of descriptors or memory leaves it nil.
func (e *Extent) Err() error {
	if e.local == nil {
		return nil
	}
	return e.local.State().Err
}

// Bytes returns an extent that is whole, here and at most 256 KiB, and false
// for any other, or if the machine is too short of memory to read it. The caller must not change the bytes.
func (e *Extent) Bytes() ([]byte, bool) {
	if e.local != nil {
		return e.local.Bytes()
	}
	return e.data, e.link != nil
}

// Linked opens the extent that e links to, or returns nil.
func (e *Extent) Linked() *Extent {
	if e.link != nil {
		link := *e.link
		if link.local != nil {
			link.local.Reopen()
		}
		return &link
	}
	if e.local == nil {
		return nil
	}
	return e.node.wrap(e.local.Linked(), e.holders)
}

// Keep makes this node a holder until Node.Discard, across restarts too. It
// reports false if the node has no copy to keep.
func (e *Extent) Keep() bool { return e.local != nil && e.local.Keep() }

// Close drops the reference. Call it once.
func (e *Extent) Close() {
	if e.local != nil {
		e.local.Close()
	}
	if e.link != nil {
		e.link.Close()
	}
}

func (n *Node) wrap(local *store.Extent, holders []NodeID) *Extent {
	if local == nil {
		return nil
	}
	return &Extent{node: n, addr: Addr(local.Addr()), local: local, holders: holders}
}

// Local opens an extent on this node without waiting, or returns nil.
func (n *Node) Local(addr Addr) *Extent { return n.wrap(n.store.Get(uint64(addr)), nil) }

// Glance returns an extent and the one that it links to, each if it is in memory
// and otherwise nil. It opens and allocates nothing. The caller must not change the bytes.
func (n *Node) Glance(addr Addr) (data, link []byte, born time.Time) {
	return n.store.Glance(uint64(addr))
}

// Kept lists the extents that this node keeps, of those with links or of those
// without. After a restart it keeps all that were sealed and that no other links to.
func (n *Node) Kept(withLinks bool) []Addr {
	var addrs []Addr
	for _, addr := range n.store.Kept(withLinks) {
		addrs = append(addrs, Addr(addr))
	}
	return addrs
}

// Restored reads the extents with links that outlived a restart, far faster than
// opening each would. Call it before any other use of extents. data is valid until visit returns.
func (n *Node) Restored(visit func(addr Addr, data []byte, born time.Time, link Addr, linkSize int64)) {
	n.store.Linkers(func(l store.Linker) { visit(Addr(l.Addr), l.Data, l.Born, Addr(l.Link), l.LinkSize) })
}

// Discard undoes Extent.Keep.
func (n *Node) Discard(addr Addr) { n.store.Discard(uint64(addr)) }

// An ExtentWriter fills an extent: Begin, any Writes, and then Seal or Abort.
// It is for one goroutine at a time.
type ExtentWriter struct {
	node   *Node
	writer *store.Writer
	extent *store.Extent
	begun  bool
	// part is set by BeginPart, and then does the writing.
	part *partWriter
}

// Allocate returns a new extent and its writer. Other nodes can open the address at once.
func (n *Node) Allocate() (*Extent, *ExtentWriter) {
	for {
		local, writer := n.store.Create(n.lastExtent.Add(1) | extentBase)
		if writer != nil {
			return n.wrap(local, nil), &ExtentWriter{node: n, writer: writer, extent: local}
		}
		local.Close()
	}
}

// Begin declares the size, or -1 if it is unknown. If link is not nil, one
// request streams both extents, and holding this one holds that one. An extent
// with a link has a known size of at most 256 KiB, and the link has no link itself.
func (w *ExtentWriter) Begin(size int64, link *Extent) error {
	var local *store.Extent
	if link != nil {
		local = link.local
		if local == nil {
			return ErrNoRoom
		}
		if size < 0 || size > store.SmallLimit || local.State().Link != 0 {
			return errors.New("dsm: only a small extent can link, and only to one without a link")
		}
	}
	if w.begun {
		return errors.New("dsm: the extent has already begun")
	}
	err := w.writer.Begin(max(size, -1), w.node.Now(), local)
	w.begun = err == nil
	return err
}

var errNotBegun = errors.New("dsm: the extent has not begun")

// Write appends all of p or nothing.
func (w *ExtentWriter) Write(p []byte) (int, error) {
	if !w.begun {
		return 0, errNotBegun
	}
	if w.part != nil {
		return w.part.write(p)
	}
	return w.writer.Write(p)
}

// Seal completes the extent. Until then, readers do not get its last byte.
func (w *ExtentWriter) Seal() error {
	if !w.begun {
		return errNotBegun
	}
	if w.part != nil {
		return w.part.finish()
	}
	return w.writer.Seal()
}

// Abort gives the extent up, unless it is sealed. Readers on this node get cause.
func (w *ExtentWriter) Abort(cause error) {
	if cause == nil {
		cause = ErrGone
	}
	if w.part != nil {
		w.part.abort(cause)
		return
	}
	w.writer.Abort(cause)
}

// OnUnwanted sets what to call once no node is reading the unsealed extent:
// at once if it is not kept either, and otherwise after a short while.
// After BeginPart it is also called when the rest is to come from another source.
func (w *ExtentWriter) OnUnwanted(f func()) {
	if w.part != nil {
		w.part.onStop(f)
		return
	}
	w.writer.OnUnwanted(f)
}

// await waits for a local extent to begin, and to be sealed if it has a link.
// It calls idle before each wait, and at every interval during it.
func await(ctx context.Context, e *store.Extent, interval time.Duration, idle func() error) (state store.State, waited bool, err error) {
	if err := e.Load(); err != nil {
		return e.State(), false, err
	}
	for {
		state = e.State()
		if state.Err != nil || state.Sealed || state.Begun && state.Link == 0 {
			return state, waited, state.Err
		}
		waited = true
		if err := pause(ctx, state, interval, idle); err != nil {
			return state, true, err
		}
	}
}

// pause waits for an extent to move on from state, or for interval to pass. Either may be left out.
func pause(ctx context.Context, state store.State, interval time.Duration, idle func() error) error {
	var timeout <-chan time.Time
	if idle != nil {
		if err := idle(); err != nil {
			return err
		}
		timeout = time.After(interval)
	}
	select {
	case <-state.Changed:
	case <-timeout:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return nil
}

package dsm

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
)

// A Fault says where and how to get an extent that this node lacks.
type Fault struct {
	// Holders are tried in order. One that is down or silent is skipped.
	Holders []NodeID
	// Have lists extents on this node that the wanted one may link to, so that they are not sent again.
	Have []Addr
	// Patch asks for only the difference from one of Have, if the holder has that too.
	Patch bool
	// Lazy leaves a large extent with its holders, and reads from them what is asked for.
	Lazy bool
	// Sparse makes the copy of a large extent of known size a sparse one, even with Lazy. That is filled as its
	// readers ask, from any holders, and keeps what has come. Extent.SetHolders and Extent.SetOutside give it its sources.
	Sparse bool
	// Patience, if set, bounds the time lost to silent holders, and is reduced by it.
	// The default is Config.Timeout. Waiting for a slow writer on a live node does not count.
	Patience *time.Duration
}

// Open returns the extent at addr once its writer has begun it. If it is not
// on this node, it is faulted in with the one that it links to: a copy fills
// in the background, if there is room, for as long as somebody reads it.
func (n *Node) Open(ctx context.Context, addr Addr, fault Fault) (*Extent, error) {
	if local := n.store.Get(uint64(addr)); local != nil {
		_, waited, err := await(ctx, local, 0, nil)
		if err != nil {
			local.Close()
			return nil, err
		}
		e := n.wrap(local, fault.Holders)
		e.waited = waited
		return e, nil
	}
	patience := cmp.Or(fault.Patience, new(n.config.Timeout))
	// The copy outlives ctx, but not the node.
	streamCtx, cancel := context.WithCancel(n.ctx)
	s := n.newStream(streamCtx, order{
		addr: addr, length: -1, links: true, lazy: fault.Lazy, patch: fault.Patch, have: fault.Have[:min(len(fault.Have), maxHave)],
	}, fault.Holders, *patience)
	if fault.Sparse && !fault.Patch {
		s.terms = &terms{purpose: toOpen}
	}
	stop := context.AfterFunc(ctx, cancel)
	if fault.Patch { // the user may let go of the base while the copy still fills
		for _, base := range s.order.have {
			if e := n.store.Get(uint64(base)); e != nil {
				s.bases = append(s.bases, e)
			}
		}
	}
	err := s.connect()
	*patience = s.patience
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		cancel()
		s.close()
		return nil, err
	}
	linker := s.linker
	if linker.kind == linkerFrame {
		s.order.addr = linker.addr
	}
	e := n.copyIn(s, cancel, fault.Holders)
	if linker.kind == linkerFrame {
		e = n.copyLinker(addr, linker, e)
	}
	return e, nil
}

// copyIn opens the extent that s has begun, and owns s from then on.
func (n *Node) copyIn(s *stream, cancel context.CancelFunc, holders []NodeID) *Extent {
	begin := s.begin
	s.order.links, s.order.lazy, s.order.have = false, false, nil
	e := &Extent{node: n, addr: s.order.addr, holders: holders, waited: begin.waited, size: begin.size, born: n.Now().Add(-begin.age)}
	finish := func() {
		s.close()
		cancel()
	}
	if status, isSparse := statusIn(begin); isSparse {
		finish()
		n.beginSparseCopy(e, s.from, status)
		return e
	}
	var w *store.Writer
	if begin.last {
		e.local = n.store.Get(uint64(e.addr))
	} else {
		e.local, w = n.store.Create(uint64(e.addr))
	}
	if w != nil {
		w.OnUnwanted(cancel)
		w.MarkCopy()
		err := w.Begin(e.size, e.born, nil)
		if err == nil && begin.sealed && e.size <= store.BlockSize { // it has come with the begin frame
			w.Abort(pump(w, s))
			finish()
			return e
		}
		if err == nil {
			n.mu.Lock()
			running := n.spawn(func() {
				defer finish()
				w.Abort(pump(w, s))
			})
			n.mu.Unlock()
			if running {
				return e
			}
		}
		w.Abort(ErrNoRoom)
		e.local.Close()
		e.local = nil
	}
	finish()
	return e
}

// beginSparseCopy gives e a local copy with no bytes, unless it has one or there is no room. status is that of the holder.
func (n *Node) beginSparseCopy(e *Extent, holder NodeID, status transfer.Status) {
	local, w := n.store.Create(uint64(e.addr))
	var err error
	if w == nil {
		_, _, err = await(n.ctx, local, 0, nil)
	} else {
		err = w.BeginSparse(e.size, e.born)
		w.Abort(err)
	}
	if err != nil {
		local.Close()
		return
	}
	e.local = local
	e.sources.firstWord = &heardStatus{from: holder, status: status, at: time.Now()}
}

func pump(w *store.Writer, s *stream) error {
	for {
		data, err := s.next()
		if errors.Is(err, io.EOF) {
			return w.Seal()
		}
		if err == nil {
			_, err = w.Write(data)
		}
		if err != nil {
			return err
		}
	}
}

// copyLinker makes the extent that arrived whole ahead of its link. It is
// stored only if the link is, so that holding one means holding both.
func (n *Node) copyLinker(addr Addr, f frame, link *Extent) *Extent {
	e := &Extent{
		node: n, addr: addr, holders: link.holders, waited: f.waited,
		size: int64(len(f.data)), born: n.Now().Add(-f.age), data: f.data, link: link,
	}
	if link.local == nil || link.local.State().Link != 0 {
		return e
	}
	local, w := n.store.Create(uint64(addr))
	var err error
	if w == nil {
		_, _, err = await(n.ctx, local, 0, nil)
	} else {
		err = w.Begin(e.size, e.born, link.local)
		if err == nil {
			_, err = w.Write(f.data)
		}
		if err == nil {
			err = w.Seal()
		}
		w.Abort(err)
	}
	if err != nil {
		local.Close()
	} else {
		e.local = local
	}
	return e
}

package dsm

import (
	"context"
	"errors"
	"fmt"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
	"github.com/dcc-cache/dcc/dsm/internal/store"
	"github.com/dcc-cache/dcc/dsm/internal/transfer"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A demand is one reader's part in a download. A nil one does nothing.
type demand struct {
	download *download
	want     transfer.Want
	outside  Outside
	// hadGaps says that the node lacked some of the bytes at first.
	hadGaps bool
}

// demand asks for a span of a sparse extent, for a reader on this node.
func (n *Node) demand(e *Extent, span spans.Span) *demand {
	s := e.sources
	m := &demand{outside: s.outside, hadGaps: !e.local.Held().FirstGap(span).IsEmpty()}
	m.want = transfer.Want{Span: span, Background: s.background, FromPeers: s.relist != nil}
	if s.outside != nil {
		m.want.Outside = s.outside.Name()
		m.want.Expiring = s.outside.Expires()
	}
	d := n.lockDownload(e.local, e.Size())
	defer d.mu.Unlock()
	if s.relist != nil {
		d.relist = s.relist
		d.plan.List(s.holders)
	}
	if s.firstWord != nil {
		d.plan.Hear(s.firstWord.from, s.firstWord.status, s.firstWord.at)
	}
	d.add(m)
	return m
}

// demandForPeer keeps the runs going that a peer is following. It returns nil if there are none.
func (n *Node) demandForPeer(e *store.Extent, span spans.Span, background bool) *demand {
	d := n.downloads.find(e)
	if d == nil {
		return nil
	}
	m := &demand{want: transfer.Want{Span: span, Remote: true, Background: background}}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.add(m)
	return m
}

// add needs mu.
func (d *download) add(m *demand) {
	m.download = d
	d.demands[&m.want] = m
	d.plan.Add(&m.want)
	loop.Signal(d.wake)
}

// close may be called more than once.
func (m *demand) close() {
	if m == nil {
		return
	}
	d := m.download
	d.change(func() {
		delete(d.demands, &m.want)
		d.plan.Remove(&m.want)
	})
}

// moveTo says that the reader needs nothing before offset any more.
func (m *demand) moveTo(offset int64) {
	if m == nil {
		return
	}
	d := m.download
	d.mu.Lock()
	defer d.mu.Unlock()
	m.want.Start = offset
	if d.resting > 0 {
		d.announce()
	}
}

func (m *demand) usesOutside() bool {
	m.download.mu.Lock()
	defer m.download.mu.Unlock()
	_, usesOutside, _ := m.want.State()
	return usesOutside
}

// awaitSources waits until every byte has a source, or some proves to have none.
func (m *demand) awaitSources(ctx context.Context) error {
	for m.hadGaps {
		d := m.download
		d.mu.Lock()
		ready, _, err := m.want.State()
		stepped, ended := d.stepped, d.ended
		d.mu.Unlock()
		if ready || ended || err != nil {
			return asGone(err)
		}
		select {
		case <-stepped:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// await waits for the extent to move on from state, or for the next step. It fails if the reader's next bytes will not come.
func (m *demand) await(ctx context.Context, state store.State) error {
	d := m.download
	d.mu.Lock()
	_, _, err := m.want.State()
	stepped := d.stepped
	d.mu.Unlock()
	select {
	case <-state.Changed: // What came before the failure is still good.
		return nil
	default:
	}
	if err != nil {
		return asGone(err)
	}
	select {
	case <-state.Changed:
	case <-stepped:
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-d.node.ctx.Done():
		return asGone(errExited)
	}
	return nil
}

func asGone(cause error) error {
	if cause == nil || errors.Is(cause, ErrGone) {
		return cause
	}
	return fmt.Errorf("%w: %w", ErrGone, cause)
}

// mayWait reports whether the peer whose demand this is may be kept waiting for the byte at offset.
func (m *demand) mayWait(asker transfer.Rank, offset int64) bool {
	if m == nil {
		return false
	}
	d := m.download
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.plan.MayWait(asker, offset)
}

package gdo

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/internal/loop"
)

const (
	// copyDelay lets the requests that come in a burst go first, and often they make the copy.
	copyDelay = time.Second
	maxWishes = 1 << 14
	// summaryLife is how long a peer's word on its room is believed.
	summaryLife = 2 * time.Second
)

// spread is what a node needs to place copies on its peers.
type spread struct {
	wishes chan wish
	// owing says that some holding may be marked isOwed.
	owing   *atomic.Bool
	crowded chan struct{}
	// transfers bounds the copies coming in at once.
	transfers chan struct{}
	summaries *summaries
}

type summaries struct {
	mu sync.Mutex
	of map[dsm.NodeID]summary
}

type summary struct {
	notice.Reply
	at time.Time
}

// A wish is for more copies of a document.
type wish struct {
	holdingID
	due           time.Time
	intoFreeSpace bool
}

func newSpread() spread {
	return spread{make(chan wish, maxWishes), new(atomic.Bool), make(chan struct{}, 1), make(chan struct{}, 8), &summaries{of: map[dsm.NodeID]summary{}}}
}

func (s spread) checkRoom() { loop.Signal(s.crowded) }

// wantCopies asks for copies of a document. A new one may displace spare copies. One whose
// copy was lost or evicted may not, or the spares would displace each other without end.
// The caller does not hold mu.
func (d *Directory) wantCopies(id holdingID, intoFreeSpace bool) {
	if d.config.Copies <= 1 || d.spread.enqueue(id, intoFreeSpace) {
		return
	}
	d.mu.Lock()
	if h := d.held.find(id.key, id.head); h != nil {
		h.set(isOwed, true)
	}
	d.mu.Unlock()
	d.spread.owing.Store(true)
	d.spread.enqueue(holdingID{}, true) // a wish for nothing, in case the queue has drained meanwhile
}

func (s spread) enqueue(id holdingID, intoFreeSpace bool) bool {
	select {
	case s.wishes <- wish{id, time.Now().Add(copyDelay), intoFreeSpace}:
		return true
	default:
		return false
	}
}

// recallWishes queues as many of the owed wishes as fit.
func (d *Directory) recallWishes() {
	for shard, fits := 0, true; shard < dsm.Shards && fits; shard++ {
		d.mu.Lock()
		for h := range d.held.in(uint8(shard)) {
			if fits && h.is(isOwed) {
				fits = d.spread.enqueue(h.holdingID, true)
				h.set(isOwed, !fits)
			}
		}
		if d.mu.Unlock(); !fits {
			d.spread.owing.Store(true)
		}
	}
}

func (d *Directory) makeCopies() {
	for {
		var w wish
		select {
		case w = <-d.spread.wishes:
		case <-d.ctx.Done():
			return
		}
		if loop.Sleep(d.ctx, time.Until(w.due)) {
			d.copy(w)
		}
		if len(d.spread.wishes) <= maxWishes/2 && d.spread.owing.Swap(false) {
			d.recallWishes()
		}
	}
}

func (d *Directory) isFilling(w wish) bool {
	doc := d.openLocal(w.head, w.key)
	if doc == nil {
		return false
	}
	defer doc.Close()
	writing, _ := doc.Body.Busy()
	return writing
}

func (d *Directory) copy(w wish) {
	if len(d.memory.Live()) > 1 && d.isFilling(w) {
		d.wantCopies(w.holdingID, w.intoFreeSpace)
		return
	}
	d.mu.Lock()
	h := d.held.find(w.key, w.head)
	if h == nil {
		d.mu.Unlock()
		return
	}
	h.set(isCopied, true)
	offer := d.offerOf(d.held.view(h))
	d.mu.Unlock()
	offer.Copies, offer.IntoFreeSpace = uint32(d.config.Copies), w.intoFreeSpace
	d.place(offer)
}

// handOver offers a last copy to a peer. If one takes it, the transfer keeps it open here.
func (d *Directory) handOver(h view) { d.place(d.offerOf(h)) }

// place makes an offer to the likeliest peers, until the document has enough holders.
func (d *Directory) place(offer notice.Offer) {
	peers := d.takers(offer)
	for _, id := range peers[:min(len(peers), 2+int(offer.Copies))] {
		reply, _ := d.post.Call(d.ctx, id, notice.Request{Offer: &offer}, 3*d.config.Timeout)
		s := d.spread.summaries
		s.mu.Lock()
		s.of[id] = summary{reply, time.Now()}
		s.mu.Unlock()
		if reply.Holders > 0 && reply.Holders >= offer.Copies {
			return
		}
	}
}

// takers lists the peers that may take an offer: first those that have not
// spoken lately, so that the node learns of them, then those with most room.
func (d *Directory) takers(offer notice.Offer) []dsm.NodeID {
	peers := slices.DeleteFunc(d.memory.Live(), func(id dsm.NodeID) bool { return !d.memory.Usable(id) })
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	s := d.spread.summaries
	s.mu.Lock()
	defer s.mu.Unlock()
	var unknown, willing []dsm.NodeID
	for _, id := range peers {
		if known := s.of[id]; time.Since(known.at) > summaryLife {
			unknown = append(unknown, id)
		} else if wants(known.Reply, offer) {
			willing = append(willing, id)
		}
	}
	slices.SortStableFunc(willing, func(a, b dsm.NodeID) int {
		return cmp.Or(cmp.Compare(max(s.of[b].Free, 0), max(s.of[a].Free, 0)), cmp.Compare(max(s.of[b].Room, 0), max(s.of[a].Room, 0)), cmp.Compare(s.of[b].Coldest, s.of[a].Coldest))
	})
	first := min(len(unknown), 1)
	return slices.Concat(unknown[:first], willing, unknown[first:])
}

// consider answers an offer with the number of live holders, or zero to decline.
func (d *Directory) consider(offer notice.Offer) (holders uint32) {
	var own notice.Reply
	if own.Free, own.Room, own.Coldest = d.summary(); !wants(own, offer) {
		return 0
	}
	ctx, cancel := context.WithTimeout(d.ctx, d.config.Timeout)
	defer cancel()
	select {
	case d.spread.transfers <- struct{}{}:
	case <-ctx.Done():
		return 0
	}
	doc, holders := d.take(ctx, offer)
	d.spawn(func() {
		d.complete(doc)
		<-d.spread.transfers
	})
	return holders
}

// take lists this node for an offered document and starts to copy it, unless it has enough holders.
func (d *Directory) take(ctx context.Context, offer notice.Offer) (doc *Document, holders uint32) {
	s := d.newSearch(offer.Key)
	defer s.Close()
	var source entry
	tx, err := d.edit(ctx, []uint64{offer.Key}, func(l *listing) {
		e := l.find(offer.Head)
		if e == nil || e.claim || e.outdated {
			return
		}
		live := l.liveHolders(e)
		if holders = uint32(len(live)); !slices.Contains(live, l.self) && holders < max(offer.Copies, 2) {
			source = *e
			source.holders = live
			e.addHolder(l.self)
			s.expect(e.head)
		}
	})
	if err == nil {
		err = tx.Confirm(ctx)
	}
	if err != nil {
		return nil, 0
	}
	if source.head == 0 {
		return nil, holders
	}
	s.tenure = tx.Tenure()
	if doc = s.adopt(source, d.bodies(offer.Key), d.memory.Now().Add(-offer.Idle).UnixMilli(), offer.Uses); doc == nil {
		return nil, 0
	}
	if offer.Copies == 0 {
		d.mu.Lock()
		defer d.mu.Unlock()
		if h := d.held.find(offer.Key, offer.Head); h != nil {
			d.held.reclassify(h, false, h.size())
		}
	}
	return doc, holders + 1
}

package gdo

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// In the background a node keeps this share of its capacity free, so that
// storing seldom waits for eviction; and this share clear of last copies, so
// that a full node can still keep what its user is using.
const (
	freeShare  = 64
	spareShare = 24
)

// coldness ranks documents for eviction, on any node. It is the time since the
// last use, weighted towards keeping small documents and those used again.
func coldness(idle time.Duration, size int64, uses uint32) uint64 {
	return uint64(float64(max(idle.Milliseconds(), 0)+1) * math.Sqrt(float64(size+4096)) * 16 / float64(min(max(uses, 1), 4)))
}

func (v view) idle(now time.Time) time.Duration { return max(now.Sub(time.UnixMilli(v.used)), 0) }

func (v view) coldness(now time.Time) uint64 { return coldness(v.idle(now), v.size, v.uses) }

// coldest returns the coldest holding in a sample of a pool, among those that eviction would free.
func (d *Directory) coldest(p *pool) (victim view, found bool) {
	const sampleSize = 48
	type candidate struct {
		holdingID
		coldness uint64
	}
	now := d.memory.Now()
	d.mu.RLock()
	sample := make([]candidate, min(len(p.all), sampleSize))
	for i := range sample {
		h := d.held.at(p.all[i])
		if len(p.all) > sampleSize {
			h = d.held.at(p.all[rand.IntN(len(p.all))])
		}
		used, uses := h.used()
		sample[i] = candidate{h.holdingID, coldness(now.Sub(time.UnixMilli(used)), h.size(), uses)}
	}
	d.mu.RUnlock()
	slices.SortFunc(sample, func(a, b candidate) int { return cmp.Compare(b.coldness, a.coldness) })
	var worst candidate
	weighed := 0
	for _, c := range sample {
		if weighed == maxWeighed || weighed > 0 && c.coldness*maxWeight <= worst.coldness {
			break
		}
		if weight, inUse := d.weigh(c.holdingID); !inUse {
			if c.coldness = uint64(float64(c.coldness) * weight); weighed == 0 || c.coldness > worst.coldness {
				worst = c
			}
			weighed++
		}
	}
	victim = view{key: worst.key, head: worst.head} // all that is known, if it has just gone
	d.look(worst.holdingID, func(h *holding) { victim = d.held.view(h) })
	return victim, weighed > 0
}

// A copy that is surely wrong counts as maxWeight times as cold as one that is
// surely right. Only its head tells, so just the coldest few are weighed.
const (
	maxWeight  = 8
	maxWeighed = 6
)

func (d *Directory) weigh(h holdingID) (weight float64, inUse bool) {
	doc := d.openLocal(h.head, h.key)
	if doc == nil {
		return maxWeight, false
	}
	defer doc.Body.Close()
	writing, shared := doc.Body.Busy()
	if weight = 1; d.config.Accuracy != nil {
		weight = 1 / max(d.config.Accuracy(doc.Head, doc.Resident()), 1.0/maxWeight)
	}
	return weight, writing || shared
}

// evict makes room for a writer that is waiting, and so asks no other node.
func (d *Directory) evict() bool {
	if d.bases.release(anyDocument) {
		return true
	}
	h, found := d.coldest(&d.held.spares)
	if !found {
		h, found = d.coldest(&d.held.last)
	}
	if found {
		d.drop(h.key, h.head)
	}
	return found
}

// A space is what a node has free, and that with its spare copies, beside what it wants of each.
type space struct{ free, room, wantFree, wantRoom int64 }

func (d *Directory) space() space {
	stats := d.memory.Stats()
	capacity := stats.ExtentBytes + stats.ExtentRoom
	d.mu.RLock()
	defer d.mu.RUnlock()
	// While large documents are coming, the next one should fit too.
	wantRoom := min(max(capacity/spareShare, d.held.largest+d.held.largest/8), capacity/6)
	return space{stats.ExtentRoom, stats.ExtentRoom + d.held.spares.bytes, capacity / freeShare, wantRoom}
}

// keepRoom evicts ahead of need, when there is time to ask the table and the peers.
func (d *Directory) keepRoom() {
	for {
		select {
		case <-d.spread.crowded:
		case <-d.ctx.Done():
			return
		}
		for d.ctx.Err() == nil {
			p := &d.held.last
			if s := d.space(); s.free < s.wantFree && s.room >= s.wantRoom {
				p = &d.held.spares
			} else if s.room >= s.wantRoom {
				break
			}
			if d.bases.release(anyDocument) {
				continue
			}
			h, found := d.coldest(p)
			if !found {
				break
			}
			d.letGo(h)
		}
	}
}

// letGo drops a holding under its shard's lock, so that two holders never both
// take theirs for a spare. A last copy is first offered to a peer.
func (d *Directory) letGo(h view) {
	ctx, cancel := context.WithTimeout(d.ctx, d.config.Timeout)
	defer cancel()
	var shared, usedElsewhere bool
	_, err := d.edit(ctx, []uint64{h.key}, func(l *listing) {
		e := l.find(h.head)
		if e == nil || e.claim {
			return
		}
		shared, usedElsewhere = len(l.liveHolders(e)) > 1, e.used > h.used
		if h.used, e.used = max(h.used, e.used), max(h.used, e.used); shared {
			l.unlist(e)
			d.release(h.key, h.head)
		}
	})
	switch {
	case err != nil || h.local:
	case shared:
		return
	case h.spare || usedElsewhere: // it is worth more than was thought
		d.mu.Lock()
		defer d.mu.Unlock()
		if held := d.held.find(h.key, h.head); held != nil {
			held.touch(h.used)
			d.held.reclassify(held, false, held.size())
		}
		return
	default:
		d.handOver(h)
	}
	d.drop(h.key, h.head)
	d.chores.add(h.key)
}

// summary is what a node tells its peers, so that they can choose where to put copies.
func (d *Directory) summary() (free, room int64, coldest uint64) {
	s := d.space()
	if s.room < 2*s.wantRoom {
		if h, found := d.coldest(&d.held.last); found && h.used != 0 { // or it has just gone
			coldest = h.coldness(d.memory.Now())
		}
	}
	return s.free - s.wantRoom, s.room - s.wantRoom, coldest
}

func (d *Directory) offerOf(h view) notice.Offer {
	return notice.Offer{Key: h.key, Head: h.head, Size: h.size, Idle: h.idle(d.memory.Now()), Uses: h.uses}
}

// wants reports whether a node with that summary would take an offer.
func wants(summary notice.Reply, o notice.Offer) bool {
	switch {
	case o.IntoFreeSpace:
		return summary.Free >= o.Size
	case o.Copies > 0:
		return summary.Room >= o.Size
	}
	// The margin keeps documents from going round and round a full cluster.
	return summary.Room >= o.Size || summary.Coldest/3*2 > coldness(o.Idle, o.Size, o.Uses)
}

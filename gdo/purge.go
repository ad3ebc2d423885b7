package gdo

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// syncPatience allows a peer to write its ledger to disk.
const syncPatience = time.Second

// Purge drops url, or with byPrefix every URL that starts with it, at every
// node. It returns the nodes that have heard. The others will from any node
// that has, and meanwhile none of those takes such a document from them.
func (d *Directory) Purge(ctx context.Context, url string, byPrefix bool) ([]dsm.NodeID, error) {
	record := ledger.Record{Key: Name(url)}
	if byPrefix {
		if record = (ledger.Record{ByPrefix: true, Prefix: url}); len(url) > ledger.MaxPrefix {
			return nil, fmt.Errorf("the prefix is over %d bytes: give a shorter one", ledger.MaxPrefix)
		}
	}
	if d.config.Linked != nil {
		if sites := d.config.Linked(); len(sites) > 0 {
			record.Sites = slices.Concat(sites, []uint64{d.config.Site})
		}
	}
	record, err := d.record(record)
	var mu sync.Mutex
	heard := []dsm.NodeID{d.config.Self}
	var calls sync.WaitGroup
	for _, id := range d.memory.Live() {
		calls.Go(func() {
			if d.memory.Usable(id) && d.sync(ctx, id).Covers(ledger.Vector{record.Mark}) {
				mu.Lock()
				defer mu.Unlock()
				heard = append(heard, id)
			}
		})
	}
	if calls.Wait(); err != nil && len(heard) == 1 {
		return heard, fmt.Errorf("the purge is done here, but no node could save it for the others (%w): free some disk and repeat it", err)
	}
	return heard, nil
}

// record adds to the ledger, acts on it, and has the live nodes told.
func (d *Directory) record(r ledger.Record) (ledger.Record, error) {
	r, err := d.ledger.Add(r)
	d.announce([]ledger.Record{r})
	return r, err
}

func (d *Directory) announce(records []ledger.Record) {
	d.sweep(records)
	for _, id := range d.memory.Live() {
		d.relay.owe(id)
	}
}

// sweep frees what new records have purged. Hits check the ledger themselves, and need not wait for it.
func (d *Directory) sweep(records []ledger.Record) {
	var suspects []holdingID
	d.mu.RLock()
	for _, r := range records {
		if r.ByPrefix {
			suspects = idsOf(d.held.all())
			break
		}
		suspects = append(suspects, idsOf(d.held.of(d.keyOf(r.Key)))...)
	}
	d.mu.RUnlock()
	judge := func() {
		for _, h := range suspects {
			if doc := d.openLocal(h.head, h.key); doc != nil {
				d.stands(doc)
				doc.Close()
			}
		}
	}
	if len(suspects) > 4096 {
		d.spawn(judge)
	} else {
		judge()
	}
}

// A relay tracks what the peers' ledgers have.
type relay struct {
	mu            *sync.Mutex
	known         map[dsm.NodeID]ledger.Vector
	owed, syncing map[dsm.NodeID]bool
	told          map[dsm.NodeID]bool // that this node has started
}

func newRelay() relay {
	return relay{&sync.Mutex{}, map[dsm.NodeID]ledger.Vector{}, map[dsm.NodeID]bool{}, map[dsm.NodeID]bool{}, map[dsm.NodeID]bool{}}
}

func (r relay) owe(id dsm.NodeID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.owed[id] = true
}

func (r relay) knownOf(id dsm.NodeID) (known ledger.Vector, told bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.known[id], r.told[id]
}

func (d *Directory) takeNews(from dsm.NodeID, news ledger.News) {
	d.relay.mu.Lock()
	d.relay.known[from] = news.Vector
	d.relay.mu.Unlock()
	d.sweep(d.ledger.Merge(news))
}

// sync exchanges news with a peer, and returns the peer's vector if it ended up with all of this node's.
func (d *Directory) sync(ctx context.Context, id dsm.NodeID) ledger.Vector {
	for range 2 { // the first try may go by an outdated guess of what it has
		known, told := d.relay.knownOf(id)
		news := d.ledger.NewsFor(known)
		reply, err := d.post.Call(ctx, id, notice.Request{News: &news, Started: !told}, max(syncPatience, d.config.Timeout))
		if err != nil || reply.News == nil {
			return nil
		}
		d.relay.mu.Lock()
		d.relay.told[id] = true
		d.relay.mu.Unlock()
		if d.takeNews(id, *reply.News); reply.News.Vector.Covers(news.Vector) {
			return append(ledger.Vector{}, reply.News.Vector...)
		}
	}
	return nil
}

// catchUp syncs with all live peers, and waits for the first of them.
func (d *Directory) catchUp() {
	peers := slices.DeleteFunc(d.memory.Live(), func(id dsm.NodeID) bool { return id == d.config.Self })
	synced := make(chan bool, len(peers))
	for _, id := range peers {
		d.spawn(func() {
			ok := d.sync(d.ctx, id) != nil
			if synced <- ok; !ok {
				d.relay.owe(id)
			}
		})
	}
	for range peers {
		select {
		case ok := <-synced:
			if ok {
				return
			}
		case <-d.ctx.Done():
		}
	}
}

// relayNews starts the syncs that are owed. Each node also keeps the next one
// around the ring up to date, so news spreads even if its author dies.
func (d *Directory) relayNews(live []dsm.NodeID) {
	r, self := d.relay, slices.Index(live, d.config.Self)
	for step := 1; step < len(live); step++ {
		next := live[(self+step)%len(live)]
		if !d.memory.Usable(next) {
			continue
		}
		if known, _ := r.knownOf(next); !known.Covers(d.ledger.Vector()) {
			r.owe(next)
		}
		break
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.owed {
		switch {
		case id == d.config.Self || !slices.Contains(live, id): // it is owed again when it returns
			delete(r.owed, id)
		case !r.syncing[id]:
			delete(r.owed, id)
			r.syncing[id] = true
			d.spawn(func() {
				failed := d.sync(d.ctx, id) == nil
				r.mu.Lock()
				defer r.mu.Unlock()
				if delete(r.syncing, id); failed {
					r.owed[id] = true
				}
			})
		}
	}
}

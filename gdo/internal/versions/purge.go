package versions

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
)

// Purge ends url, or with byPrefix every URL that starts with it, at every node. It returns the nodes that have heard.
func (g *Guard) Purge(ctx context.Context, url string, byPrefix bool) ([]dsm.NodeID, error) {
	record := ledger.Record{Name: ledger.Name(url)}
	if byPrefix {
		if len(url) > ledger.MaxPrefix {
			return nil, fmt.Errorf("the prefix is over %d bytes: give a shorter one", ledger.MaxPrefix)
		}
		record = ledger.Record{ByPrefix: true, Prefix: url}
	}
	record.Sites = g.boundSites()
	mark, saveErr := g.record(ctx, record)
	heard := g.syncAll(ctx, mark)
	if saveErr != nil && len(heard) == 1 {
		return heard, fmt.Errorf("the purge is done here, but no node could save it for the others (%w): free some disk and repeat it", saveErr)
	}
	return heard, nil
}

// boundSites returns the sites whose copies a purge that is made now ends.
func (g *Guard) boundSites() []uint64 {
	if g.config.Linked == nil {
		return nil
	}
	linked := g.config.Linked()
	if len(linked) == 0 {
		return nil
	}
	return slices.Concat(linked, []uint64{g.config.Site})
}

// syncAll exchanges news with every peer that answers. It returns the nodes that then have a record, with this one first.
func (g *Guard) syncAll(ctx context.Context, record ledger.Mark) []dsm.NodeID {
	heard := []dsm.NodeID{g.config.Self}
	var mu sync.Mutex
	var calls sync.WaitGroup
	for _, id := range g.config.Peers.Live() {
		if !g.config.Peers.Usable(id) {
			continue
		}
		calls.Go(func() {
			theirs, _ := g.sync(ctx, id)
			if theirs.Covers(ledger.Vector{record}) {
				mu.Lock()
				defer mu.Unlock()
				heard = append(heard, id)
			}
		})
	}
	calls.Wait()
	return heard
}

// record adds to the ledger, acts on it, and has the live nodes told.
func (g *Guard) record(ctx context.Context, r ledger.Record) (ledger.Mark, error) {
	mark, dictated := g.dictate(ctx, r)
	if dictated {
		return mark, nil
	}
	r, err := g.recordHere(r)
	return r.Mark, err
}

// recordHere is record with this node as the author.
func (g *Guard) recordHere(r ledger.Record) (ledger.Record, error) {
	r, err := g.ledger.Add(r)
	g.announce([]ledger.Record{r})
	return r, err
}

func (g *Guard) announce(records []ledger.Record) {
	g.sweep(records)
	g.gossip.markDue(g.config.Peers.Live()...)
}

// sweep frees what new records have purged. Hits ask MayServe themselves, and need not wait for it.
func (g *Guard) sweep(records []ledger.Record) {
	if len(records) == 0 {
		return
	}
	var keys []uint64
	for _, r := range records {
		if r.ByPrefix {
			g.config.Holder.Sweep(nil, true)
			return
		}
		keys = append(keys, g.config.Catalog.Key(r.Name))
	}
	g.config.Holder.Sweep(keys, false)
}

// ExchangePurges takes in what another cluster last sent, which may be nothing, and returns what to send it.
func (g *Guard) ExchangePurges(message []byte) []byte {
	theirs, err := ledger.DecodeNews(message)
	if err != nil {
		theirs = ledger.News{Vector: g.ledger.Vector()} // It gets no records until it has said what it lacks.
	}
	added := g.ledger.Merge(theirs)
	if len(added) > 0 {
		g.announce(added)
	}
	ours := g.ledger.NewsFor(theirs.Vector)
	for i := range ours.Records {
		if ours.Records[i].Sites == nil {
			ours.Records[i].Sites = []uint64{g.config.Site}
		}
	}
	return ours.Encode()
}

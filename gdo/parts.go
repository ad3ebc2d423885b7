package gdo

import (
	"context"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
)

// A node may hold only parts of a large body. The table lists it like any holder, and the holders tell each other which parts they have.

// setHolders lets the readers of a sparse body get the rest from the listed nodes. listed is what the table has just said, if anything.
func (doc *Document) setHolders(listed []dsm.NodeID) {
	if !doc.sparse || doc.stored.Local {
		return
	}
	d, id, body := doc.directory, doc.id, doc.Body.Addr()
	if !d.mayCopy(body, isHashListing(doc.stored.URL)) {
		return
	}
	doc.Body.SetHolders(listed, func(ctx context.Context) []dsm.NodeID {
		var holders []dsm.NodeID
		_, err := d.catalog.Edit(ctx, id.Key, func(l *entry.Listing) {
			for _, e := range l.Entries {
				if e.Head == id.Head || e.Body == body {
					holders = slices.Concat(holders, e.Holders)
				}
			}
		})
		if err != nil {
			d.noteSetback(directoryUnreachable, 0, err)
			return nil
		}
		return holders
	})
}

// bodySize returns the disk that the body takes, or will once a sequential fill has ended.
func (doc *Document) bodySize() int64 {
	if !doc.sparse {
		return max(doc.Body.Size(), 0)
	}
	held, _ := doc.Body.Held()
	return held
}

// recount notes how much of a sparse body has come. A node stops holding a peer's body if it has none of
// it and is getting none, or if the body has no digest, without which parts are of no use once the peer has gone.
func (doc *Document) recount() {
	writing, shared := doc.Body.Busy()
	isWorthless := doc.bodySize() == 0 && !writing || doc.stored.Digest == 0
	if _, sparse := doc.Body.Held(); sparse && doc.FromPeer && isWorthless && !shared {
		doc.directory.drop(doc.id)
		return
	}
	doc.track()
	if writing {
		doc.directory.growing.add(doc.id)
	}
}

// track brings a holding into line with a body that is sparse, or has been.
func (doc *Document) track() {
	d := doc.directory
	isFirstSight := d.held.FlagOnce(doc.id, holdings.InParts)
	if isFirstSight { // It has outlived a restart.
		doc.watchEnd()
	}
	d.resize(doc)
	if !doc.isPartial() {
		d.noteWhole(doc.id)
	}
}

// watchEnd has the holding corrected when its body is sealed or comes to nothing.
func (doc *Document) watchEnd() {
	d, id, headSize := doc.directory, doc.id, int64(len(doc.Head))
	doc.Body.OnEnd(func(bodySize int64, sealed bool) { d.filled(id, headSize+bodySize, sealed) })
}

// noteWhole has a body that was sparse copied, and offered to linked sites. Only the first call counts.
func (d *Directory) noteWhole(id holdings.ID) {
	isNews := d.held.FlagOnce(id, holdings.Completed)
	if isNews {
		d.held.NoteChange(id)
		d.bodies.Completed(id)
	}
}

func (doc *Document) isPartial() bool {
	_, sparse := doc.Body.Held()
	return sparse
}

func (d *Directory) isPartial(id holdings.ID) bool {
	doc := d.openLocal(id)
	if doc == nil {
		return false
	}
	defer doc.Body.Close()
	return doc.sparse
}

func (d *Directory) isSparse(addr dsm.Addr) bool {
	body := d.memory.Local(addr)
	if body == nil {
		return false
	}
	defer body.Close()
	_, sparse := body.Held()
	return sparse
}

// growing has the holdings whose sparse bodies may be getting more bytes. That can go on after their last reader has left.
type growing struct {
	// mu is taken last.
	mu  sync.Mutex
	ids map[holdings.ID]bool
}

func (g *growing) add(id holdings.ID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ids == nil {
		g.ids = map[holdings.ID]bool{}
	}
	g.ids[id] = true
}

func (g *growing) takeAll() map[holdings.ID]bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	ids := g.ids
	g.ids = nil
	return ids
}

// trackGrowing has the sizes of the holdings follow their bodies, until those come to rest.
func (d *Directory) trackGrowing() {
	for id := range d.growing.takeAll() {
		doc := d.openLocal(id)
		if doc == nil {
			continue
		}
		writing, _ := doc.Body.Busy()
		doc.track()
		if writing {
			d.growing.add(id)
		} else if doc.sparse {
			d.held.NoteChange(id) // Linked sites may have been told of it while it was arriving.
		}
		doc.Body.Close()
	}
}

package gdo

import (
	"context"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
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
	doc.directory.filled(doc.id, doc.size(), true)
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

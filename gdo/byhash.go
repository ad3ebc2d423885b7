package gdo

import (
	"slices"
	"strings"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// HashPrefix starts the URL of a hash listing: a head that links to the body of another document, so that
// the body can be found by its hash. Search.Link makes one, and makes a document from one.
//
// A hash listing does not count as a document. It gets no spare copies, is not handed over, and is left out of
// Len, Copies and Changes. A node drops it when it drops a document with that body, so that it keeps no disk in use.
const HashPrefix = "body "

func isHashListing(url string) bool { return strings.HasPrefix(url, HashPrefix) }

// Link publishes a head for the body of a document that has another URL. It fails if that body is not on this node.
func (s *Search) Link(label Label, head []byte, other *Document) (*Document, error) {
	label.Local = label.Local || other.stored.Local
	return s.publish(s.newHead(label, head), other.Body)
}

// PredatesPurgeOf reports whether another URL has been purged since a hash listing was made.
func (doc *Document) PredatesPurgeOf(url string) bool {
	renamed := doc.asCopy()
	renamed.URL = url
	return doc.directory.versions.MayServe(renamed, versions.AtPeer) == versions.No
}

// Isolate keeps the readers of a body that is whole on this node from turning to a peer if that copy fails.
func (doc *Document) Isolate() {
	local := doc.directory.memory.Local(doc.Body.Addr())
	if local != nil {
		doc.Body.Close()
		doc.Body = local
	}
}

// hashListings knows which of the holdings are hash listings, and of which bodies.
type hashListings struct {
	// mu is taken last.
	mu     sync.Mutex
	bodyOf map[holdings.ID]dsm.Addr
	ofBody map[dsm.Addr][]holdings.ID
}

// add notes a holding if it is a hash listing. It comes before the holding is indexed, so that no removal can miss it.
func (l *hashListings) add(h holdings.Holding, body dsm.Addr) {
	if !h.Is(holdings.ByHash) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bodyOf == nil {
		l.bodyOf = map[holdings.ID]dsm.Addr{}
		l.ofBody = map[dsm.Addr][]holdings.ID{}
	}
	l.bodyOf[h.ID] = body
	l.ofBody[body] = append(l.ofBody[body], h.ID)
}

// remove reports whether the holding was a hash listing.
func (l *hashListings) remove(id holdings.ID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	body, listed := l.bodyOf[id]
	if !listed {
		return false
	}
	delete(l.bodyOf, id)
	l.ofBody[body] = slices.DeleteFunc(l.ofBody[body], func(other holdings.ID) bool { return other == id })
	if len(l.ofBody[body]) == 0 {
		delete(l.ofBody, body)
	}
	return true
}

func (l *hashListings) of(body dsm.Addr) []holdings.ID {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.ofBody[body])
}

func (l *hashListings) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.bodyOf)
}

// discard frees a head that has left the index. The hash listings of its body
// go with it, unless it has only made way for a newer head of the same URL and body.
func (d *Directory) discard(id holdings.ID) {
	defer d.memory.Discard(id.Head)
	wasListing := d.hashListings.remove(id)
	if wasListing || d.hashListings.count() == 0 {
		return
	}
	doc := d.openLocal(id)
	if doc == nil {
		return
	}
	body := doc.Body.Addr()
	doc.Body.Close()
	listings := d.hashListings.of(body)
	if len(listings) == 0 || d.holdsBody(id.Key, body) {
		return
	}
	for _, listing := range listings {
		d.drop(listing)
	}
}

// holdsBody reports whether some holding of a key links to a body.
func (d *Directory) holdsBody(key uint64, body dsm.Addr) bool {
	return slices.ContainsFunc(d.held.Of(key), func(h holdings.Holding) bool { return d.describe(h).Body == body })
}

package gdo

import (
	"context"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/gdo/internal/versions"
)

// Invalidate drops every version of url, stored or being fetched, at every
// node. It waits for the live holders, for at most the timeout; the others
// hear when they are back. If local is set it concerns only this node.
//
// A document's Coherence may have other nodes hear later. Invalidate reports
// whether one asks for an update, which is then the caller's to fetch.
func (d *Directory) Invalidate(ctx context.Context, url string, local bool) (update bool) {
	if local {
		d.forget(d.key(url))
		return false
	}
	name := Name(url)
	d.held.NoteWrite(name)
	return d.versions.Invalidate(ctx, name)
}

// Purge drops url, or with byPrefix every URL that starts with it, at every
// node. It returns the nodes that have heard. The others will from any node
// that has, and meanwhile none of those takes such a document from them.
func (d *Directory) Purge(ctx context.Context, url string, byPrefix bool) ([]dsm.NodeID, error) {
	return d.versions.Purge(ctx, url, byPrefix)
}

// Saw says that the node is passing on a version of url from the origin, and not
// storing it. Copies that may be older end here at once, and soon at the other nodes.
func (d *Directory) Saw(url string, label Label) {
	d.versions.Saw(versions.Copy{
		Key: d.key(url), URL: url, Model: coherence.Model(label.Coherence.Model), Local: label.Local,
		Version: threshold.Version{Slot: threshold.SlotOf(label.Selector, label.Variant), Digest: label.Digest},
	})
}

// SawPrivate says that the node is passing on a reply that is nobody's version, but that may show writes.
func (d *Directory) SawPrivate(k Coherence) { d.versions.SawPrivate(coherence.Model(k.Model)) }

// Thresholds returns how many versions the node remembers in full, until the table has nothing older.
func (d *Directory) Thresholds() int { return d.versions.Thresholds() }

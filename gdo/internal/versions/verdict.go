package versions

import (
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A Copy is what the Guard needs to know of a document.
type Copy struct {
	Key uint64
	URL string
	// Stamp has the purges that were known when its fetch began.
	Stamp   ledger.Vector
	Version threshold.Version
	Model   coherence.Model
	// Local says that it stays on this node.
	Local bool
	// Foreign says that it was fetched where this cluster's table could not order it.
	Foreign bool
}

// A Place is where a copy has been found.
type Place uint8

// The places.
const (
	// Here is among this node's holdings, or in its own fetch. A threshold drops
	// the older holdings when it is raised, so only purges can count against such a copy.
	Here Place = iota
	// OnDisk is among what this node has kept from before its start.
	OnDisk
	// AtPeer is on another node. Fetch.Admit has the last word, since
	// the thresholds must be consulted in one step with storing the copy.
	AtPeer
)

// A Verdict says whether a copy may be served.
type Verdict uint8

// The verdicts.
const (
	// Yes says that nothing is known against the copy.
	Yes Verdict = iota
	// IfValidated says that the node has missed some purges, so only the origin can vouch for the copy.
	IfValidated
	// No says that the copy has been purged, or is older than one that the node has served.
	No
)

// MayServe says whether a copy may be served. It sends nothing and does not wait.
func (g *Guard) MayServe(c Copy, place Place) Verdict {
	fate := g.ledger.Judge(c.URL, c.Stamp, place != AtPeer)
	switch {
	case fate == ledger.Purged:
		return No
	case place == OnDisk && !g.thresholds.Admits(c.Key, c.Version):
		return No
	case fate == ledger.Unknown:
		return IfValidated
	}
	return Yes
}

// Epoch is never zero. A Yes for a copy that is Here holds for as long as the epoch
// that was read before it, so most hits need not ask again.
func (g *Guard) Epoch() uint32 { return g.ledger.Version() }

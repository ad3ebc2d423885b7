package transfer

import (
	"time"

	"github.com/dcc-cache/dcc/dsm/internal/spans"
)

// A Want is what one reader has yet to read.
type Want struct {
	spans.Span
	// Remote marks a peer's. It keeps runs going, but starts none.
	Remote bool
	// Background yields to all others.
	Background bool
	// FromPeers says that other nodes may supply it, and Outside names the outside source that can, if any.
	FromPeers bool
	Outside   string
	// Expiring says that the outside source may refuse a request that comes some minutes from now.
	Expiring bool

	// ready says that a source has been found for every byte, and err that there is none.
	ready, usesOutside bool
	err                error
	// outsideLead is how many more bytes have come for it from outside than from peers.
	outsideLead int64
	// search is set while a source is being looked for.
	search   *search
	failures int
	// starts counts its runs since counted.
	starts  int
	counted time.Time
}

// A search is the looking for the source of one gap. Only answers to the questions of later turns can send it outside.
type search struct {
	turn  uint64
	began time.Time
}

func (w *Want) isOwn() bool { return !w.Remote && w.err == nil }

// State reports whether a source has been found for every byte, and whether that took an outside one. Once bytes
// have come, it reports instead whether most of them were from outside. err says that the rest will not come.
func (w *Want) State() (ready, usesOutside bool, err error) {
	return w.ready, w.outsideLead > 0 || w.outsideLead == 0 && w.usesOutside, w.err
}

package bodies

import (
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/internal/loop"
)

const (
	// copyDelay lets the requests that come in a burst go first, and often they make the copy.
	copyDelay       = time.Second
	maxCopyRequests = 1 << 14
)

// A copyRequest asks for more copies of a document.
type copyRequest struct {
	holdings.ID
	due           time.Time
	intoFreeSpace bool
}

// CopyNew asks for copies of a new document. They may displace spare copies.
func (p *Placer) CopyNew(id holdings.ID) { p.requestCopies(id, false) }

// CopyAgain asks for copies of a document that has lost some. They go only into
// free space, or the spare copies would displace each other without end.
func (p *Placer) CopyAgain(id holdings.ID) { p.requestCopies(id, true) }

// requestCopies queues a request. If the queue is full, it marks the holding for later.
func (p *Placer) requestCopies(id holdings.ID, intoFreeSpace bool) {
	if p.config.Copies <= 1 {
		return
	}
	queued := p.enqueue(id, intoFreeSpace)
	if queued {
		return
	}
	p.config.Index.Flag(id, holdings.CopyDeferred)
	p.anyDeferred.Store(true)
	// An empty request makes makeCopies look at anyDeferred once more, against this schedule:
	//
	//  1. This call finds the queue full.
	//  2. makeCopies drains the queue, finds nothing deferred, and waits.
	//  3. This call marks the holding, and nothing wakes makeCopies.
	p.enqueue(holdings.ID{}, true)
}

func (p *Placer) enqueue(id holdings.ID, intoFreeSpace bool) bool {
	select {
	case p.copyRequests <- copyRequest{id, time.Now().Add(copyDelay), intoFreeSpace}:
		return true
	default:
		return false
	}
}

// requeueDeferred queues as many of the deferred requests as fit.
func (p *Placer) requeueDeferred() {
	anyDeferred := p.anyDeferred.Swap(false)
	if !anyDeferred {
		return
	}
	for shard := range dsm.Shards {
		room := cap(p.copyRequests) - len(p.copyRequests)
		deferred := p.config.Index.TakeDeferred(uint8(shard), room)
		for _, id := range deferred {
			p.CopyAgain(id)
		}
		if len(deferred) == room {
			p.anyDeferred.Store(true)
			return
		}
	}
}

func (p *Placer) makeCopies() {
	ctx := p.config.Tasks.Context()
	for {
		var request copyRequest
		select {
		case request = <-p.copyRequests:
		case <-ctx.Done():
			return
		}
		isDue := loop.Sleep(ctx, time.Until(request.due))
		if isDue {
			p.copy(request)
		}
		if len(p.copyRequests) <= cap(p.copyRequests)/2 {
			p.requeueDeferred()
		}
	}
}

func (p *Placer) copy(request copyRequest) {
	if len(p.config.Peers.Live()) > 1 && p.config.Documents.IsFilling(request.ID) {
		p.requestCopies(request.ID, request.intoFreeSpace)
		return
	}
	h, held := p.config.Index.Flag(request.ID, holdings.Copied)
	if !held || h.Is(holdings.ByHash) {
		return
	}
	offer := p.offerOf(h)
	offer.Copies = uint32(p.config.Copies)
	offer.IntoFreeSpace = request.intoFreeSpace
	p.place(offer)
}

package bodies

import (
	"context"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
)

// The table lists a node that has a few bytes of a body like one that has all. Only the holders can tell them apart.

// censusBatch is how many holders are asked at once. After a herd there are many, and the first few settle the question.
const censusBatch = 4

// A census is what the other live holders of a body have said.
type census struct {
	body dsm.Addr
	// partial includes those that did not answer.
	whole, partial []dsm.NodeID
	// isBehindWhole says that one of whole is listed ahead of this node.
	isBehindWhole bool
}

// takeCensus asks the holders in their order, until it knows of enough whole copies, counting
// this node's, or of one ahead of this node. It holds no lock while it waits for them.
func (p *Placer) takeCensus(id holdings.ID, enough int) (c census, err error) {
	var ahead, behind []dsm.NodeID
	err = p.editEntry(id, func(l *entry.Listing, e *entry.Entry) {
		c.body = e.Body
		ahead = e.LiveHolders(l.Live)
		if place := slices.Index(ahead, l.Self); place >= 0 {
			ahead, behind = ahead[:place], ahead[place+1:]
		}
	})
	p.ask(&c, ahead, 1)
	c.isBehindWhole = len(c.whole) > 0
	if !c.isBehindWhole {
		p.ask(&c, behind, enough-1)
	}
	return c, err
}

// ask adds holders to a census, until that has enough whole ones.
func (p *Placer) ask(c *census, holders []dsm.NodeID, enough int) {
	for batch := range slices.Chunk(holders, censusBatch) {
		if len(c.whole) >= enough {
			return
		}
		var isWhole [censusBatch]bool
		var asking sync.WaitGroup
		for i, holder := range batch {
			asking.Go(func() { _, isWhole[i], _ = p.heldAt(holder, c.body) })
		}
		asking.Wait()
		for i, holder := range batch {
			if isWhole[i] {
				c.whole = append(c.whole, holder)
			} else {
				c.partial = append(c.partial, holder)
			}
		}
	}
}

func (p *Placer) heldAt(holder dsm.NodeID, body dsm.Addr) (bytes int64, whole bool, err error) {
	if !p.config.Peers.Usable(holder) {
		return 0, false, dsm.ErrUnreachable
	}
	ctx, cancel := context.WithTimeout(p.config.Tasks.Context(), 3*p.config.Timeout)
	defer cancel()
	return p.config.Documents.HeldAt(ctx, holder, body)
}

// editEntry runs change under the shard's lock, if the holding is listed as a document.
func (p *Placer) editEntry(id holdings.ID, change func(*entry.Listing, *entry.Entry)) error {
	ctx, cancel := context.WithTimeout(p.config.Tasks.Context(), p.config.Timeout)
	defer cancel()
	_, err := p.config.Catalog.Edit(ctx, id.Key, func(l *entry.Listing) {
		e := l.Find(id.Head)
		if e != nil && !e.Claim {
			change(l, e)
		}
	})
	return err
}

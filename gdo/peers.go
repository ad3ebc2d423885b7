package gdo

import (
	"context"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// peers is the directory's notice.Peers.
type peers struct{ d *Directory }

func (p peers) Live() []dsm.NodeID { return p.d.memory.Live() }

func (p peers) Usable(id dsm.NodeID) bool { return p.d.memory.Usable(id) }

func (p peers) Call(ctx context.Context, to dsm.NodeID, request notice.Request, patience time.Duration) (notice.Reply, error) {
	return p.d.post.Call(ctx, to, request, patience)
}

func (d *Directory) isLive(id dsm.NodeID) bool { return slices.Contains(d.memory.Live(), id) }

// answer hands each part of a peer's request to the part of the directory that it is for.
func (d *Directory) answer(from dsm.NodeID, request *notice.Request) (reply notice.Reply) {
	d.contact.Heard()
	for _, n := range request.Notices {
		d.hear(n)
	}
	d.versions.Answer(from, request, &reply)
	if request.Started {
		d.wantAudit() // The peer may have died with notices for this node.
	}
	if request.Audit != nil {
		reply.Listed, reply.Audited = d.listedFor(from, request.Audit)
	}
	if request.Offer != nil {
		d.bodies.Answer(*request.Offer, &reply)
	}
	return reply
}

// tell sends a notice to nodes, which may include this one, and returns the receipts of the others.
func (d *Directory) tell(nodes []dsm.NodeID, n notice.Notice) (receipts []*notice.Receipt) {
	d.acquaintances.add(nodes)
	for _, id := range nodes {
		if id == d.config.Self {
			d.hear(n)
		} else {
			receipts = append(receipts, d.post.Send(id, n))
		}
	}
	return receipts
}

func (d *Directory) hear(n notice.Notice) {
	id := holdings.ID{Key: n.Key, Head: n.Head}
	switch n.Kind {
	case notice.Invalidate:
		d.forget(n.Key)
	case notice.Probe:
		d.doubt(id, holdings.Doubted)
		d.recheck(n.Key)
	case notice.Outdate:
		d.doubt(id, holdings.Outdated)
		d.recheck(n.Key)
	case notice.Overflow:
		d.held.DoubtAll()
		d.reconcileQueue.AddAll()
	}
}

package gdo

import (
	"context"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A holder is the directory as its parts see it. It is a versions.Holder and
// a bodies.Documents, and those interfaces explain its methods.
type holder struct{ d *Directory }

func (h holder) Forget(key uint64) { h.d.forget(key) }

func (h holder) DropOlder(t threshold.Threshold) {
	h.d.awaitAdmissions()
	for _, held := range h.d.held.Of(t.Key) {
		doc := h.d.openLocal(held.ID)
		if doc == nil {
			continue
		}
		if !t.Admits(doc.version()) {
			h.d.drop(held.ID)
		}
		doc.Close()
	}
}

// maxPromptSweep is the most holdings that a sweep looks at before it returns.
const maxPromptSweep = 4096

func (h holder) Sweep(keys []uint64, all bool) {
	h.d.awaitAdmissions()
	var suspects []holdings.ID
	if all {
		suspects = h.d.held.All()
	}
	for _, key := range keys {
		for _, held := range h.d.held.Of(key) {
			suspects = append(suspects, held.ID)
		}
	}
	if len(suspects) > maxPromptSweep {
		h.d.tasks.Go(func() { h.dropPurged(suspects) })
	} else {
		h.dropPurged(suspects)
	}
}

func (h holder) dropPurged(suspects []holdings.ID) {
	for _, id := range suspects {
		doc := h.d.openLocal(id)
		if doc != nil {
			h.d.applyPurges(doc, h.d.held.Cleared(id))
			doc.Close()
		}
	}
}

func (h holder) Holds(key uint64, head dsm.Addr) bool {
	return h.d.held.Has(holdings.ID{Key: key, Head: head})
}

func (h holder) Reconcile(key uint64) { h.d.reconcileQueue.Add(key) }

func (h holder) IsHealing(shard uint8) bool { return h.d.reconcileQueue.IsHealing(shard) }

func (h holder) Census(shards []uint8) []table.Mark { return h.d.census(shards) }

func (h holder) Appraise(id holdings.ID) (accuracy float64, inUse bool) {
	doc := h.d.openLocal(id)
	if doc == nil {
		return 0, false
	}
	defer doc.Body.Close()
	writing, shared := doc.Body.Busy()
	accuracy = 1
	if h.d.config.Accuracy != nil {
		accuracy = h.d.config.Accuracy(doc.Head, doc.Resident())
	}
	return accuracy, writing || shared
}

func (h holder) IsFilling(id holdings.ID) bool {
	doc := h.d.openLocal(id)
	if doc == nil {
		return false
	}
	defer doc.Close()
	writing, _ := doc.Body.Busy()
	return writing
}

func (h holder) IsPartial(id holdings.ID) bool { return h.d.isPartial(id) }

func (h holder) HeldAt(ctx context.Context, node dsm.NodeID, body dsm.Addr) (bytes int64, whole bool, err error) {
	return h.d.memory.HeldAt(ctx, node, body)
}

func (h holder) Release(id holdings.ID) bool { return h.d.release(id) }

func (h holder) Take(ctx context.Context, offer notice.Offer) (holders uint32, finish func()) {
	doc, holders := h.d.take(ctx, offer)
	if doc != nil && offer.Copies > 0 { // A last copy does not yield, since its holder is waiting for the room.
		doc.Body.SetBackground()
	}
	return holders, func() { h.d.finishCopy(doc) }
}

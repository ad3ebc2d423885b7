package bodies

import (
	"context"
	"testing"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// A stalledWorld takes every offer, and finishes no copy.
type stalledWorld struct{ *world }

func (w stalledWorld) Take(context.Context, notice.Offer) (uint32, func()) {
	return 2, func() { <-w.config.Tasks.Context().Done() }
}

func TestStalledSpareCopiesDoNotBlockAHandOver(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.config.Documents = stalledWorld{w}
		for head := range dsm.Addr(2 * maxTransfers) {
			if w.consider(notice.Offer{Head: head, Size: mebibyte, Copies: 2}) == 0 {
				t.Errorf("spare copy %d is declined", head)
			}
		}
		if w.consider(notice.Offer{Size: mebibyte}) == 0 {
			t.Error("the last copy is declined")
		}
		if w.consider(notice.Offer{Size: capacity - 2*maxTransfers*mebibyte, Copies: 2, IntoFreeSpace: true}) != 0 {
			t.Error("the space of the waiting copies is given away again")
		}
	})
}

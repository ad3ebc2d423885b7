package bodies

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/tasks"
)

const (
	capacity = 96 << 20
	mebibyte = 1 << 20
)

// A world is all that node 1's placer sees. Node 2 takes every offer. A document's key is also its head.
type world struct {
	*Placer
	index  *holdings.Index
	inUse  holdings.ID
	wrong  holdings.ID
	record entry.Record

	mu     sync.Mutex
	offers []notice.Offer
}

func inWorld(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{index: holdings.New()}
		group := tasks.New()
		defer group.Wait()
		defer group.Stop()
		w.Placer = New(Config{Copies: 2, Timeout: time.Second, Index: w.index, Documents: w, Disk: w, Catalog: w, Peers: w, Tasks: group})
		test(t, w)
	})
}

func (w *world) hold(key uint64, size int64, idle time.Duration, flags holdings.Flags) holdings.Holding {
	h := holdings.Holding{ID: holdings.ID{Key: key, Head: dsm.Addr(key)}, Flags: flags, Size: size, Used: time.Now().Add(-idle).UnixMilli(), Uses: 1}
	w.index.Add(h, holdings.Arrival{})
	return h
}

func (w *world) Appraise(id holdings.ID) (accuracy float64, inUse bool) {
	if id == w.wrong {
		return 0, false
	}
	return 1, id == w.inUse
}

func (w *world) IsFilling(holdings.ID) bool  { return false }
func (w *world) Release(id holdings.ID) bool { return w.index.Remove(id) }
func (w *world) Reconcile(uint64)            {}
func (w *world) Now() time.Time              { return time.Now() }
func (w *world) Live() []dsm.NodeID          { return []dsm.NodeID{1, 2} }
func (w *world) Usable(id dsm.NodeID) bool   { return id == 2 }

func (w *world) IsPartial(holdings.ID) bool { return false }

func (w *world) HeldAt(context.Context, dsm.NodeID, dsm.Addr) (int64, bool, error) {
	return mebibyte, true, nil
}

func (w *world) Take(context.Context, notice.Offer) (uint32, func()) { return 2, func() {} }

func (w *world) Stats() dsm.Stats {
	used := w.index.Bytes(holdings.LastCopies) + w.index.Bytes(holdings.SpareCopies)
	return dsm.Stats{ExtentBytes: used, ExtentRoom: capacity - used}
}

func (w *world) Edit(_ context.Context, _ uint64, change func(*entry.Listing)) (*catalog.Edit, error) {
	change(&entry.Listing{Record: w.record, Self: 1, Live: w.Live()})
	return &catalog.Edit{}, nil
}

func (w *world) Call(_ context.Context, _ dsm.NodeID, request notice.Request, _ time.Duration) (notice.Reply, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.offers = append(w.offers, *request.Offer)
	return notice.Reply{Holders: 2, Free: capacity, Room: capacity}, nil
}

func (w *world) offered() []notice.Offer {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.offers)
}

func TestOrderOfEviction(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		var gone []uint64
		w.KeepBase(holdings.ID{Key: 1}, 0, func() { gone = append(gone, 1) })
		w.hold(2, mebibyte, time.Second, holdings.Spare)
		w.hold(3, 16*mebibyte, time.Hour, 0)
		w.wrong = w.hold(4, mebibyte, 20*time.Minute, 0).ID
		w.hold(5, mebibyte, time.Hour, 0)
		w.hold(6, mebibyte, time.Minute, 0)
		w.inUse = w.hold(7, mebibyte, 100*time.Hour, 0).ID
		for evicted := true; evicted; {
			before := w.index.All()
			evicted = w.Evict()
			for _, id := range before {
				if !w.index.Has(id) {
					gone = append(gone, id.Key)
				}
			}
		}
		if !slices.Equal(gone, []uint64{1, 2, 3, 4, 5, 6}) {
			t.Errorf("they go in the order %v", gone)
		}
	})
}

func TestLetGoAsksTheTableFirst(t *testing.T) {
	for name, c := range map[string]struct {
		flags       holdings.Flags
		holders     []dsm.NodeID
		stays       bool
		offers      int
		wantHolders []dsm.NodeID
	}{
		"a shared copy just goes":                {holders: []dsm.NodeID{1, 2}, wantHolders: []dsm.NodeID{2}},
		"a last copy is handed over":             {holders: []dsm.NodeID{1, 9}, offers: 1, wantHolders: []dsm.NodeID{1, 9}},
		"a spare that has become the last stays": {flags: holdings.Spare, holders: []dsm.NodeID{9, 1}, stays: true, wantHolders: []dsm.NodeID{9, 1}},
	} {
		inWorld(t, func(t *testing.T, w *world) {
			h := w.hold(1, mebibyte, time.Hour, c.flags)
			w.record.Entries = []entry.Entry{{Head: h.Head, Holders: c.holders}}
			w.letGo(t.Context(), h)
			holders := w.record.Entries[0].Holders
			if w.index.Has(h.ID) != c.stays || len(w.offered()) != c.offers || !slices.Equal(holders, c.wantHolders) || w.index.Bytes(holdings.SpareCopies) > 0 {
				t.Errorf("%s: held is %v, with %d offers and the holders %v", name, w.index.Has(h.ID), len(w.offered()), holders)
			}
		})
	}
}

func TestFullNodeDeclinesCopiesAndMakesRoom(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		for key := range uint64(capacity / mebibyte) {
			w.hold(1+key, mebibyte, time.Hour, 0)
		}
		var forCopy, forHotLastCopy notice.Reply
		w.Answer(notice.Offer{Size: mebibyte, Copies: 2}, &forCopy)
		w.Answer(notice.Offer{Size: mebibyte, Idle: time.Second}, &forHotLastCopy)
		if forCopy.Holders != 0 || forHotLastCopy.Holders == 0 {
			t.Errorf("the answers are %+v and %+v", forCopy, forHotLastCopy)
		}
		w.Start()
		w.MakeRoom()
		synctest.Wait()
		if free := w.Stats().ExtentRoom; w.IsCrowded() || free != capacity/spareShare {
			t.Errorf("%d bytes are free", free)
		}
	})
}

func TestClosedNodeDeclinesEveryKindOfOffer(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		for _, declines := range []bool{true, false} {
			w.config.Decline = func() bool { return declines }
			for _, offer := range []notice.Offer{{Copies: 2}, {Copies: 2, IntoFreeSpace: true}, {Size: 1, Uses: 100}} {
				var reply notice.Reply
				w.Answer(offer, &reply)
				if declined := reply.Holders == 0; declined != declines {
					t.Errorf("while Decline says %v, the answer to %+v is %+v", declines, offer, reply)
				}
			}
		}
	})
}

func TestNoRequestForCopiesIsLostToAFullQueue(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		const documents = 20
		w.copyRequests = make(chan copyRequest, 4)
		for key := range uint64(documents) {
			w.CopyNew(w.hold(1+key, 1, 0, 0).ID)
		}
		w.Start()
		time.Sleep(time.Minute)
		if offers := w.offered(); len(offers) != documents || offers[0].IntoFreeSpace || !offers[documents-1].IntoFreeSpace {
			t.Errorf("the offers are %+v", offers)
		}
	})
}

func TestKeyKeepsItsOldestAndNewestBaseForAWhile(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		closed := make(chan dsm.Addr, 3)
		for head := range dsm.Addr(3) {
			w.KeepBase(holdings.ID{Key: 1, Head: head}, time.Minute, func() { closed <- head })
		}
		if len(closed) != 1 || <-closed != 1 {
			t.Error("the middle base must go, and only that")
		}
		time.Sleep(time.Minute + 2*baseGrace)
		if len(closed) != 2 {
			t.Errorf("%d of the others have gone", len(closed))
		}
	})
}

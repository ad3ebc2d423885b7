package gdo

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestMissPeerHitAndPurge(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		a.wantFrom(t, "origin")
		b.wantFrom(t, "peer")
		b.wantFrom(t, "here")
		Must(a.Purge(t.Context(), url, false))
		b.wantFrom(t, "origin")
		a.wantFrom(t, "peer")
		for _, n := range []*node{a, b} {
			Check(n.Check(t.Context()))
			if counts := n.setbacks.Snapshot(); len(counts) > 0 {
				t.Errorf("a healthy cluster has the setbacks %v", counts)
			}
		}
	})
}

func TestInvalidationReachesAFetchOnAnotherNode(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b *node) {
		s := a.Search(&Query{URL: url}, nil)
		defer s.Close()
		s.Next(t.Context())
		b.Invalidate(t.Context(), url, false)
		if got := publish(s); got != "origin, not stored" || a.setbacks.Snapshot()[fetchVoid] != 1 {
			t.Errorf("it is from %q, with the setbacks %v", got, a.setbacks.Snapshot())
		}
	})
}

// This is the schedule in the comment on admit. The directory asks for the members as it raises
// the threshold, which is after it has found the search not void, and before it adds the holding.
func TestInvalidationInTheMiddleOfAdmitLeavesNoHolding(t *testing.T) {
	inCluster(t, func(t *testing.T, a, _ *node) {
		s := a.Search(&Query{URL: url}, nil)
		defer s.Close()
		s.Next(t.Context())
		var invalidation sync.WaitGroup
		a.onMembers.Store(new(func() {
			invalidation.Go(func() { a.Invalidate(t.Context(), url, true) })
			for range 10000 { // This lets the invalidation run as far as it can.
				runtime.Gosched()
			}
		}))
		publish(s)
		invalidation.Wait()
		if !s.Overtaken() || a.Len() > 0 {
			t.Errorf("overtaken is %v, and %d holdings are left", s.Overtaken(), a.Len())
		}
	})
}

func TestGlanceAllocatesNothing(t *testing.T) {
	inCluster(t, func(t *testing.T, a, _ *node) {
		a.wantFrom(t, "origin")
		time.Sleep(time.Minute)
		q := &Query{URL: url}
		a.Held(q).Close()
		allocations := testing.AllocsPerRun(100, func() {
			if _, body, _ := a.Glance(q); string(body) != "body" {
				t.Fatal("it is no hit")
			}
		})
		if allocations > 0 {
			t.Errorf("a hit allocates %v times", allocations)
		}
	})
}

func TestCoherenceIsStoredWhole(t *testing.T) {
	models := map[Model]coherence.Model{FIFO: coherence.FIFO, Eventual: coherence.Eventual, PRAM: coherence.PRAM, Causal: coherence.Causal}
	transfers := map[Transfer]coherence.Transfer{Full: coherence.Full, Partial: coherence.Partial, Notification: coherence.Notification}
	for model, storedModel := range models {
		for transfer, storedTransfer := range transfers {
			k := Coherence{Model: model, Update: true, Pull: true, Period: time.Hour, Transfer: transfer, Wait: true}
			stored := k.stored()
			if stored.Model != storedModel || stored.Transfer != storedTransfer || coherenceOf(stored) != k {
				t.Errorf("%+v is stored as %+v", k, stored)
			}
		}
	}
}

func BenchmarkHit(b *testing.B) {
	n := startCluster(b, 1)[0]
	n.get(b)
	q := &Query{URL: url}
	b.Run("Held", func(b *testing.B) {
		for b.Loop() {
			n.Held(q).Close()
		}
	})
	b.Run("Glance", func(b *testing.B) {
		for b.Loop() {
			n.Glance(q)
		}
	})
}

package versions

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var secondhand = Arrival{Secondhand: true}

func TestPurgeReachesAnAbsentNodeThroughAnother(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b, c *node) {
		epoch := c.Epoch()
		c.away.Store(true)
		heard := Must(a.Purge(t.Context(), "http://a/", true))
		if !slices.Equal(heard, []dsm.NodeID{1, 2}) || c.MayServe(c.version(1), Here) != Yes {
			t.Fatalf("%v have heard", heard)
		}
		a.away.Store(true)
		c.away.Store(false)
		b.Gossip(b.Live(), nil)
		synctest.Wait()
		if c.MayServe(c.version(1), Here) != No || c.Epoch() == epoch {
			t.Error("the purged copy may still be served")
		}
		refetched := c.version(1)
		refetched.Stamp = c.Begin(c.key()).Stamp()
		if b.MayServe(refetched, AtPeer) != Yes {
			t.Error("the purge also ends what was fetched after it")
		}
	})
}

func TestPeersCopyNeedsProofThatItIsNoOlder(t *testing.T) {
	inCluster(t, func(t *testing.T, a, _, _ *node) {
		a.admit(a.version(2), Arrival{})
		if got := a.admit(a.version(1), secondhand); got.Keep || !got.Behind || a.MayServe(a.version(1), OnDisk) != No {
			t.Errorf("an unrelated version gets %+v", got)
		}
		if got := a.admit(a.version(3, 2), secondhand); !got.Keep || got.Behind {
			t.Errorf("a descendant gets %+v", got)
		}
		eventual := a.version(1)
		eventual.Model = coherence.Eventual
		if got := a.admit(eventual, secondhand); !got.Keep {
			t.Errorf("a copy that keeps no order gets %+v", got)
		}
		if got := a.admit(eventual, Arrival{Void: true}); got.Keep {
			t.Errorf("the copy of a void search gets %+v", got)
		}
	})
}

func TestOvertakenFetchIsServedButNotKept(t *testing.T) {
	inCluster(t, func(t *testing.T, a, _, _ *node) {
		slow := a.Begin(a.key())
		a.Saw(a.version(1))
		slow.Leave(threshold.Slot{})
		if slow.IsOvertaken() || slow.Past()[0] != 1 {
			t.Errorf("what came before the origin was asked must be in the past, which is %v", slow.Past())
		}
		a.Saw(a.version(3))
		if got := slow.Admit(a.version(2, 1), Arrival{}); !slow.IsOvertaken() || got.Keep || got.Behind {
			t.Errorf("got %+v", got)
		}
	})
}

func TestInvalidationUsesTheLedgerOnlyIfAHolderMissesIt(t *testing.T) {
	for _, away := range []bool{false, true} {
		inCluster(t, func(t *testing.T, a, b, _ *node) {
			Must(a.config.Catalog.Edit(t.Context(), a.key(), func(l *entry.Listing) {
				l.Entries = []entry.Entry{{Head: 10, Holders: []dsm.NodeID{2}}}
			}))
			b.away.Store(away)
			a.Invalidate(t.Context(), ledger.Name(url))
			if !slices.Equal(a.told, []dsm.NodeID{2}) || !slices.Equal(a.forgotten, []uint64{a.key()}) {
				t.Errorf("it tells %v, and forgets %v", a.told, a.forgotten)
			}
			if recorded := a.MayServe(a.version(1), AtPeer) == No; recorded != away {
				t.Errorf("away is %v, and recorded is %v", away, recorded)
			}
		})
	}
}

func TestThresholdIsReclaimedWithOrWithoutEveryMember(t *testing.T) {
	for _, away := range []bool{false, true} {
		inCluster(t, func(t *testing.T, a, b, _ *node) {
			a.Start()
			b.away.Store(away)
			a.admit(a.version(2), Arrival{})
			time.Sleep(time.Minute)
			imported := a.version(1)
			imported.Foreign = true
			if a.Thresholds() != 0 || a.Begin(a.key()).MayImport(imported, nil) {
				t.Errorf("%d thresholds are left, and another cluster's copy must still be refused", a.Thresholds())
			}
			if !a.admit(a.version(1), secondhand).Behind || a.admit(a.version(2), secondhand).Behind {
				t.Error("of the members' copies, just the older one must be refused")
			}
		})
	}
}

func TestOnlySoManyWritesWaitForAnAbsentMember(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b, _ *node) {
		a.Start()
		b.away.Store(true)
		for name := range uint64(maxAwaitedWrites + 100) {
			a.invalidateHere(a.config.Catalog.Key(name))
		}
		time.Sleep(time.Minute)
		if a.Thresholds() != maxAwaitedWrites {
			t.Errorf("%d thresholds wait", a.Thresholds())
		}
		b.away.Store(false)
		a.Gossip(a.Live(), []dsm.NodeID{2})
		time.Sleep(time.Minute)
		if a.Thresholds() != 0 {
			t.Errorf("%d thresholds are left after its return", a.Thresholds())
		}
	})
}

func TestOrderedModelAdoptsTheMembersWrites(t *testing.T) {
	inCluster(t, func(t *testing.T, a, b, c *node) {
		now := func(step func(context.Context) error) error { return step(t.Context()) }
		a.Invalidate(t.Context(), ledger.Name(url))
		c.away.Store(true)
		f := b.Begin(b.key())
		adopted := f.AwaitOrder(coherence.PRAM, now)
		if adopted || !f.IsUnordered(coherence.PRAM) || f.IsUnordered(coherence.FIFO) {
			t.Error("without one member, just the ordered models must be in doubt")
		}
		c.away.Store(false)
		time.Sleep(time.Minute)
		if b.NeedsOrder(coherence.PRAM) || !b.admit(b.version(1), secondhand).Behind {
			t.Error("the write was not adopted in the background")
		}
		b.SawPrivate(coherence.PRAM)
		if !b.NeedsOrder(coherence.PRAM) {
			t.Error("a new reply may show new writes")
		}
	})
}

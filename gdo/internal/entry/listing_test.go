package entry

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

const tenure = 7

type counter struct{ generation uint64 }

func (*counter) Tenure() uint64 { return tenure }

func (c *counter) NextGeneration() uint64 {
	c.generation++
	return c.generation
}

// listingOf returns node 1's listing at generation 10. Nodes 1 to 3 are up.
func listingOf(entries ...Entry) *Listing {
	return &Listing{Record: Record{Entries: entries}, Self: 1, Live: []dsm.NodeID{1, 2, 3}, Shard: &counter{10}}
}

// A document's body and digest follow from its head.
func documentAt(head dsm.Addr, since uint64, holders ...dsm.NodeID) Entry {
	return Entry{Head: head, Body: head + 1, Digest: uint64(head), Since: since, Holders: holders}
}

func claimAt(head dsm.Addr, since uint64, holders ...dsm.NodeID) Entry {
	return Entry{Head: head, Since: since, Claim: true, Open: true, Holders: holders}
}

// own is node 1's copy of the document at 20.
var own = Copy{Head: 20, Body: 21, Digest: 20, Intact: true}

func with[T any](value T, change func(*T)) T {
	change(&value)
	return value
}

// transcript shows the entries that would be written, and the nodes that would be told.
func transcript(l *Listing) string {
	var parts []string
	written, _ := Decode(l.Encode())
	for _, e := range written.Entries {
		part := fmt.Sprint(e.Head, e.Holders)
		if e.Claim {
			part += " claim"
		}
		if e.Doubted {
			part += " doubted"
		}
		if e.Outdated {
			part += " outdated"
		}
		parts = append(parts, part)
	}
	for _, e := range l.Changed {
		parts = append(parts, fmt.Sprint("probe ", e.Holders))
	}
	for _, e := range l.Lapsed {
		parts = append(parts, fmt.Sprint("outdate ", e.Holders))
	}
	return strings.Join(parts, "; ")
}

func wantTranscript(t *testing.T, l *Listing, want string) {
	t.Helper()
	if got := transcript(l); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestReconcile(t *testing.T) {
	updated := coherence.Policy{Update: true}
	listed := with(own, func(c *Copy) { c.WasListed = true })
	for name, c := range map[string]struct {
		entries  []Entry
		copies   []Copy
		fetching []dsm.Addr
		actions  []Action
		want     string
	}{
		"a claim becomes a document, with its followers": {
			entries: []Entry{claimAt(20, 5, 1, 2)}, copies: []Copy{own},
			actions: []Action{Keep}, want: "20 [1 2]",
		},
		"what was listed before the claim goes, but its absent holders stay": {
			entries: []Entry{documentAt(10, 4, 2, 9), claimAt(20, 5, 1)}, copies: []Copy{own},
			actions: []Action{Keep}, want: "10 [9] doubted; 20 [1]; probe [2 9]",
		},
		"overlapping fetches that differ are both in doubt": {
			entries: []Entry{claimAt(20, 5, 1), documentAt(10, 6, 2)}, copies: []Copy{own},
			actions: []Action{Keep}, want: "10 [2] doubted; 20 [1] doubted; probe [2]; probe [1]",
		},
		"a new head for the same body takes over its holders": {
			entries: []Entry{documentAt(10, 4, 2), claimAt(20, 5, 1)}, copies: []Copy{with(own, func(c *Copy) { c.Body = 11 })},
			actions: []Action{Keep}, want: "20 [1 2]; probe [2]",
		},
		"a holder of the old head fetches the new one": {
			entries: []Entry{with(documentAt(30, 6, 2, 1), func(e *Entry) { e.Body = 21 })}, copies: []Copy{listed},
			actions: []Action{Replace}, want: "30 [2 1]",
		},
		"it does not fetch that twice": {
			entries: []Entry{with(documentAt(30, 6, 2, 1), func(e *Entry) { e.Body = 21 })}, copies: []Copy{listed}, fetching: []dsm.Addr{30},
			actions: []Action{AwaitSuccessor}, want: "30 [2 1]",
		},
		"an outdated copy gets its update": {
			entries: []Entry{with(documentAt(20, 4, 1), func(e *Entry) { e.Outdated = true }), documentAt(30, 6, 2)},
			copies:  []Copy{with(listed, func(c *Copy) { c.Coherence = updated })},
			actions: []Action{Replace}, want: "20 [1] outdated; 30 [2 1]",
		},
		"what this tenure has removed stays removed": {copies: []Copy{listed}, actions: []Action{Drop}},
		"a new tenure lists it again":                {copies: []Copy{own}, actions: []Action{Keep}, want: "20 [1]"},
		"the next holder hears that it has the last copy": {
			entries: []Entry{documentAt(20, 4, 1, 2, 3)}, copies: []Copy{{Head: 20}},
			actions: []Action{Drop}, want: "20 [2 3]; probe [2]",
		},
		"an abandoned claim goes with its followers": {entries: []Entry{claimAt(20, 5, 1, 2)}, want: "probe [2]; probe [2]"},
		"a claim that is being fetched stays":        {entries: []Entry{claimAt(20, 5, 1)}, fetching: []dsm.Addr{20}, want: "20 [1] claim"},
	} {
		t.Run(name, func(t *testing.T) {
			l := listingOf(c.entries...)
			var actions []Action
			for _, outcome := range l.Reconcile(c.copies, c.fetching) {
				actions = append(actions, outcome.Action)
			}
			if !slices.Equal(actions, c.actions) {
				t.Errorf("the actions are %v, want %v", actions, c.actions)
			}
			wantTranscript(t, l, c.want)
		})
	}
}

func TestDocumentKeepsTheUnknownFieldsOfItsClaim(t *testing.T) {
	l := listingOf(with(claimAt(20, 5, 1), func(e *Entry) { e.Extra = later }))
	l.Reconcile([]Copy{own}, nil)
	if e := l.Find(20); e.Claim || e.Extra != later {
		t.Errorf("got %+v", e)
	}
}

func TestVariantsAndClaimsAreBounded(t *testing.T) {
	l := listingOf()
	for i := range uint64(MaxVariants + 1) {
		l.list(&Copy{Head: dsm.Addr(1 + i), Selector: "Accept", Variant: i})
	}
	for head := dsm.Addr(1000); l.HasRoomForClaim(); head++ {
		l.Stake(head, "", 0, true)
	}
	written, err := Decode(l.Encode())
	if err != nil || len(written.Entries) != MaxVariants+maxClaims || written.Find(1) != nil {
		t.Errorf("%d entries are left: %v", len(written.Entries), err)
	}
}

func TestInvalidateFollowsEachEntrysCoherence(t *testing.T) {
	periodic := with(documentAt(30, 6, 3), func(e *Entry) { e.Coherence = coherence.Policy{Update: true, Period: time.Minute} })
	l := listingOf(documentAt(10, 4, 2, 9), claimAt(20, 5, 1), periodic)
	holders, update := l.Invalidate()
	if !slices.Equal(holders, []dsm.NodeID{2, 9, 1}) || !update {
		t.Errorf("it tells %v, and update is %v", holders, update)
	}
	wantTranscript(t, l, "30 [3] outdated; outdate [3]")
}

func TestClaimsOfDeadNodesGo(t *testing.T) {
	l := listingOf(documentAt(10, 4, 9), claimAt(20, 5, 9, 2), claimAt(30, 6, 2))
	l.RetireOrphans()
	wantTranscript(t, l, "10 [9]; 30 [2] claim; probe [9 2]")
}

func TestApplyDoubtsWhatMayBeOlder(t *testing.T) {
	descendant := with(documentAt(30, 6, 3), func(e *Entry) { e.Before = 20 })
	l := listingOf(documentAt(10, 4, 2), documentAt(20, 5, 1), descendant, claimAt(40, 8, 3))
	anchored, clean := l.Apply(threshold.Threshold{Digest: 20}, false)
	if clean || !anchored.Applied || anchored.Anchor != (threshold.Moment{Tenure: tenure, Generation: 5}) {
		t.Errorf("got %+v, and clean is %v", anchored, clean)
	}
	wantTranscript(t, l, "10 [2] doubted; 20 [1]; 30 [3]; 40 [3] claim; probe [2]")

	anchored, _ = listingOf(claimAt(40, 8, 3)).Apply(threshold.Threshold{Digest: 20}, false)
	if anchored.Applied {
		t.Error("an earlier claim will be listed without a look at the threshold")
	}
}

func TestChoose(t *testing.T) {
	fresh := with(documentAt(10, 4, 2), func(e *Entry) { e.FreshUntil = 100 })
	stale := documentAt(20, 5, 2)
	claim := claimAt(30, 6, 3)
	for name, c := range map[string]struct {
		entries []Entry
		offered []dsm.Addr
		want    dsm.Addr
		settles bool
	}{
		"a fresh document comes first":         {[]Entry{fresh, stale, claim}, nil, 10, true},
		"a stale one may do during a fetch":    {[]Entry{stale, claim}, nil, 20, true},
		"if it did not, the fetch is followed": {[]Entry{stale, claim}, []dsm.Addr{20}, 30, true},
		"a stale one needs a claim too":        {[]Entry{stale}, nil, 20, false},
		"so does one in doubt":                 {[]Entry{with(fresh, func(e *Entry) { e.Doubted = true })}, nil, 10, false},
		"one listed copy is enough to check":   {[]Entry{stale, documentAt(40, 7, 3)}, []dsm.Addr{20}, 0, false},
		"absent holders are no use":            {[]Entry{with(fresh, func(e *Entry) { e.Holders = []dsm.NodeID{9} })}, nil, 0, false},
		"nor is another variant":               {[]Entry{with(fresh, func(e *Entry) { e.Variant = 1 })}, nil, 0, false},
		"nor is a closed claim":                {[]Entry{with(claim, func(e *Entry) { e.Open = false })}, nil, 0, false},
	} {
		chosen, settles := listingOf(c.entries...).Choose(Request{
			Matches: func(_ string, variant uint64) bool { return variant == 0 },
			Offered: c.offered, Tried: c.offered, Now: 50, TrustsFreshness: true, MayFollow: true,
		})
		var head dsm.Addr
		if chosen != nil {
			head = chosen.Head
		}
		if head != c.want || settles != c.settles {
			t.Errorf("%s: got %d and %v", name, head, settles)
		}
	}
}

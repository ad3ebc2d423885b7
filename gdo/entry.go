package gdo

import (
	"cmp"
	"slices"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	// maxVariants bounds the documents of one URL, and so does maxClaims its fetches.
	maxVariants = 32
	maxClaims   = 32
	maxHolders  = 4096
	maxSelector = 1024
)

// An entry is a document in the table, or a claim: a head that its first holder has yet to write.
type entry struct {
	head, body dsm.Addr
	// since is the generation at which the claim was made or the document listed.
	since uint64
	// claimed is the generation of a document's claim, or zero if it had none in this tenure.
	claimed  uint64
	selector string
	variant  uint64
	// digest is of its version, and before of the one that its fetcher knew it to succeed, if any.
	digest, before uint64
	// freshUntil is in Unix seconds, and zero for a document that is never fresh.
	// Clocks differ, so it only chooses which entry to try.
	freshUntil int64
	// used is when some holder last served it, as far as the table has heard, in Unix milliseconds.
	used    int64
	claim   bool
	open    bool // of a claim: others may wait for it
	doubted bool
	// outdated marks a superseded document whose holders may keep it until they have heard, or have its update.
	outdated  bool
	coherence Coherence
	holders   []dsm.NodeID
}

func (e *entry) visit(c *wire.Codec) {
	wire.Fixed(c, &e.head)
	// There is an entry for each document, so bytes count. A body is mostly allocated right after its head.
	distance := int64(cmp.Or(e.body, e.head) - e.head)
	if wire.Int(c, &distance); distance != 0 {
		e.body = e.head + dsm.Addr(distance)
	}
	wire.Uint(c, &e.since)
	c.String(&e.selector)
	wire.Uint(c, &e.variant)
	wire.Fixed(c, &e.digest)
	wire.Int(c, &e.freshUntil)
	wire.Int(c, &e.used)
	hadClaim, succeeds, custom := e.claimed != 0, e.before != 0, e.coherence != Coherence{}
	if c.Flags(&e.claim, &e.open, &e.doubted, &e.outdated, &hadClaim, &succeeds, &custom); hadClaim {
		wait := e.since - e.claimed
		wire.Uint(c, &wait)
		e.claimed = e.since - wait
	}
	if succeeds {
		wire.Fixed(c, &e.before)
	}
	if custom {
		e.coherence.visit(c)
	}
	wire.List(c, &e.holders, maxHolders, wire.FixedItem)
	c.Require(len(e.holders) > 0 && len(e.selector) <= maxSelector)
}

// decodeEntries takes a value that it cannot read for an empty one.
func decodeEntries(value []byte) (entries []entry) {
	c := wire.Decoder(value)
	if wire.List(&c, &entries, maxVariants+maxClaims, (*entry).visit); c.End() != nil {
		return nil
	}
	return entries
}

func encodeEntries(entries []entry) []byte {
	if len(entries) == 0 {
		return nil
	}
	c := wire.Encoder(nil)
	wire.List(&c, &entries, 0, (*entry).visit)
	return c.Buffer()
}

func (e *entry) addHolder(id dsm.NodeID) {
	if !slices.Contains(e.holders, id) && len(e.holders) < maxHolders {
		e.holders = append(e.holders, id)
	}
}

// A listing is the entries of one URL, oldest first, while its shard is locked.
type listing struct {
	key     uint64
	self    dsm.NodeID
	live    []dsm.NodeID
	tx      *table.Tx
	entries []entry
	changed []entry // whose holders must look again
	// lapsed have become outdated, which their holders hear when their coherence says.
	lapsed []entry
}

func (l *listing) find(head dsm.Addr) *entry {
	if i := slices.IndexFunc(l.entries, func(e entry) bool { return e.head == head }); i >= 0 {
		return &l.entries[i]
	}
	return nil
}

func (l *listing) count(claims bool) (n int) {
	for _, e := range l.entries {
		if e.claim == claims {
			n++
		}
	}
	return n
}

// liveHolders lists the holders of e that are up. The first has the last copy, and the others spare ones.
func (l *listing) liveHolders(e *entry) []dsm.NodeID {
	return slices.DeleteFunc(slices.Clone(e.holders), func(id dsm.NodeID) bool { return !slices.Contains(l.live, id) })
}

// unlist takes this node off an entry. If it had the last copy, the next holder hears that it has.
func (l *listing) unlist(e *entry) {
	others := l.liveHolders(e)
	e.holders = slices.DeleteFunc(slices.Clone(e.holders), func(id dsm.NodeID) bool { return id == l.self })
	if len(others) > 1 && others[0] == l.self && e.coherence.isPrompt() { // any other would hear of changes before its time
		l.changed = append(l.changed, entry{holders: others[1:2]})
	}
}

// retire removes the entries that match, and has their holders told.
func (l *listing) retire(match func(entry) bool) {
	l.entries = slices.DeleteFunc(l.entries, func(e entry) bool {
		if !match(e) {
			return false
		}
		l.changed = append(l.changed, e)
		return true
	})
}

// supersede ends the entries that match: at once, or by their own coherence.
func (l *listing) supersede(match func(entry) bool) {
	l.retire(func(e entry) bool { return match(e) && (e.claim || e.coherence.isPrompt()) })
	for i, e := range l.entries {
		if match(e) {
			l.entries[i].outdated = true
			l.lapsed = append(l.lapsed, e)
		}
	}
}

// now returns a moment that is before every later claim.
func (l *listing) now() threshold.Moment {
	return threshold.Moment{Tenure: l.tx.Tenure(), Generation: l.tx.NextGeneration()}
}

// retireOrphans removes the claims of nodes that are down.
func (l *listing) retireOrphans() {
	l.retire(func(e entry) bool { return e.claim && !slices.Contains(l.live, e.holders[0]) })
}

// list adds a document that this node holds, in place of its claim if it has one.
//
// A rival that was listed before the claim was made is older, and goes. Any
// other was fetched at an overlapping or unknown time: if the two differ, only
// the origin can say which is right.
func (l *listing) list(h view) {
	added := entry{
		head: h.head, body: h.body, since: l.tx.NextGeneration(), selector: h.selector, variant: h.variant,
		digest: h.digest, before: h.before, freshUntil: h.freshUntil, doubted: h.doubted, coherence: h.coherence, holders: []dsm.NodeID{l.self},
	}
	if claim := l.find(h.head); claim != nil {
		added.holders = claim.holders
		if !h.foreign { // the copy of another cluster may be older than the claim
			added.claimed = claim.since
		}
		l.entries = slices.DeleteFunc(l.entries, func(e entry) bool { return e.head == h.head })
	}
	isRival := func(e entry) bool { return !e.claim && h.rivals(e.head, e.selector, e.variant) }
	var absent []entry
	isOlder := func(e entry) bool {
		return isRival(e) && (e.since < added.claimed || h.foreign && e.digest != h.digest && slices.Contains(h.past.list(), e.digest))
	}
	l.retire(func(e entry) bool {
		older := isOlder(e) && (e.body == h.body || e.coherence.isPrompt())
		if older && e.body == h.body { // its holders need only the new head
			for _, id := range e.holders {
				added.addHolder(id)
			}
		} else if older {
			e.holders = slices.DeleteFunc(slices.Clone(e.holders), func(id dsm.NodeID) bool { return slices.Contains(l.live, id) })
			if e.doubted = true; len(e.holders) > 0 {
				absent = append(absent, e)
			}
		}
		return older
	})
	l.supersede(isOlder)
	for i := range l.entries {
		if e := &l.entries[i]; isRival(*e) && !e.outdated && e.digest != h.digest {
			e.doubted, added.doubted = true, true
			l.changed = append(l.changed, *e, added)
		}
	}
	// Holders that are away stay listed, so that a write still finds them.
	l.entries = append(absent, l.entries...)
	for l.count(false) >= maxVariants {
		oldest := l.entries[slices.IndexFunc(l.entries, func(e entry) bool { return !e.claim })].head
		l.retire(func(e entry) bool { return e.head == oldest })
	}
	l.entries = append(l.entries, added)
}

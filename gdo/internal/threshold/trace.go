package threshold

import (
	"slices"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const (
	traceBuckets    = 1 << 12
	tracesPerBucket = 1 << 8
	// MaxTraces is how many keys a Set can keep a trace of. Beyond it the oldest go.
	MaxTraces = traceBuckets * tracesPerBucket
)

// A trace stands for all the thresholds that one key has had, in 16 bytes, and outlasts them.
// It binds every variant, so it may refuse a copy that they would have admitted.
type trace struct {
	// digest is of a version that is no older than any of them. It is zero if no such version is known.
	digest uint64
	// key is the part of the key that tells the traces of one bucket apart.
	key uint32
	// slot is a hash of the version's slot, or zero if it answers for every variant.
	slot uint16
	// before is a hash of the digest that the version replaced, or zero for none, or anyVersion.
	before uint16
}

// anyVersion says that what a version replaced is unknown.
const anyVersion = 1<<16 - 1

// shortHash is neither zero nor anyVersion.
func shortHash(value uint64) uint16 { return uint16(value%(anyVersion-1)) + 1 }

func (s Slot) shortHash() uint16 {
	if s == (Slot{}) {
		return 0
	}
	return shortHash(s.Selector ^ s.Variant)
}

// traceOf returns the trace of a key that has had only one threshold.
func traceOf(t Threshold) trace {
	tr := trace{key: uint32(t.Key)}
	if t.Whole { // Its digest is of no version.
		return tr
	}
	tr.digest = t.Digest
	tr.slot = t.shortHash()
	if t.MayBeRollback {
		tr.before = anyVersion
	} else if t.Before != 0 {
		tr.before = shortHash(t.Before)
	}
	return tr
}

// with returns the trace that also stands for a later threshold. newest is as for Set.Raise.
func (tr trace) with(t Threshold, newest bool) trace {
	next := traceOf(t)
	sameSlot := tr.slot == next.slot || tr.slot == 0 || next.slot == 0
	switch {
	case tr.digest == next.digest:
		if tr.slot != next.slot && tr.digest != 0 {
			tr.slot = anyVersion // No one variant can replace it.
		}
		if tr.before != next.before && next.before != 0 {
			tr.before = mergeBefore(tr.before, next.before)
		}
		return tr
	case newest && sameSlot:
		return next
	}
	return trace{key: tr.key, slot: mergeSlot(tr.slot, next.slot)}
}

func mergeBefore(old, next uint16) uint16 {
	if old == 0 {
		return next
	}
	return anyVersion
}

// mergeSlot returns the slot whose newest version can replace a trace of two slots.
func mergeSlot(a, b uint16) uint16 {
	if a == b || a == 0 || b == 0 {
		return max(a, b)
	}
	return anyVersion
}

// admits reports whether v is the trace's version, or descends from it.
func (tr trace) admits(v Version) bool {
	if tr.digest == 0 {
		return false
	}
	mayBeReplaced := tr.before == anyVersion || tr.before == shortHash(v.Digest)
	return v.Digest == tr.digest || !mayBeReplaced && slices.Contains(v.Past, tr.digest)
}

// couldAdmit reports whether the trace says enough to admit the next version of a slot.
func (tr trace) couldAdmit(slot Slot) bool {
	return tr.digest != 0 && tr.before != anyVersion && tr.slot == slot.shortHash()
}

func (tr *trace) visit(c *wire.Codec) {
	wire.Fixed(c, &tr.digest)
	rest := uint64(tr.key)<<32 | uint64(tr.slot)<<16 | uint64(tr.before)
	wire.Fixed(c, &rest)
	if c.Decoding() {
		tr.key = uint32(rest >> 32)
		tr.slot = uint16(rest >> 16)
		tr.before = uint16(rest)
	}
}

// A traceTable has the traces of the keys that were raised last. The zero value is empty.
type traceTable struct {
	// buckets have their traces oldest first.
	buckets [][]trace
	count   int
}

func bucketOf(key uint64) uint64 { return key >> 32 % traceBuckets }

// keyIn returns some key of a bucket.
func keyIn(bucket int) uint64 { return uint64(bucket) << 32 }

func indexOfTrace(bucket []trace, key uint32) int {
	return slices.IndexFunc(bucket, func(tr trace) bool { return tr.key == key })
}

func (tt *traceTable) get(key uint64) (tr trace, found bool) {
	if tt.buckets == nil {
		return trace{}, false
	}
	bucket := tt.buckets[bucketOf(key)]
	i := indexOfTrace(bucket, uint32(key))
	if i < 0 {
		return trace{}, false
	}
	return bucket[i], true
}

// put makes a trace the newest in the bucket of some key.
func (tt *traceTable) put(key uint64, tr trace) {
	if tt.buckets == nil {
		tt.buckets = make([][]trace, traceBuckets)
	}
	bucket := tt.buckets[bucketOf(key)]
	i := indexOfTrace(bucket, tr.key)
	switch {
	case i >= 0:
		bucket = slices.Delete(bucket, i, i+1)
	case len(bucket) == tracesPerBucket:
		bucket = slices.Delete(bucket, 0, 1)
	default:
		tt.count++
	}
	if len(bucket) == cap(bucket) { // append would double it.
		const step = 8
		bucket = append(make([]trace, 0, len(bucket)+step), bucket...)
	}
	tt.buckets[bucketOf(key)] = append(bucket, tr)
}

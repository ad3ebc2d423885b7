package holdings

import (
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// Flag sets flags of a holding, and returns it as it is then. The flags must not be Local or Spare.
func (x *Index) Flag(id ID, flags Flags) (Holding, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.find(id)
	if s == nil {
		return Holding{}, false
	}
	s.Set(flags, true)
	return x.holdingOf(s), true
}

// FlagOnce sets a flag as Flag does, and reports whether the holding is there and lacked it.
func (x *Index) FlagOnce(id ID, flag Flags) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.find(id)
	if s == nil || s.Is(flag) {
		return false
	}
	s.Set(flag, true)
	return true
}

// TakeDeferred clears CopyDeferred from up to most holdings of a shard, and lists them.
func (x *Index) TakeDeferred(shard uint8, most int) (ids []ID) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for s := range x.slotsIn(shard) {
		if s.Is(CopyDeferred) && len(ids) < most {
			s.Set(CopyDeferred, false)
			ids = append(ids, s.ID)
		}
	}
	return ids
}

// DoubtAll puts every holding in doubt.
func (x *Index) DoubtAll() {
	x.mu.Lock()
	defer x.mu.Unlock()
	for s := range x.allSlots() {
		s.Set(Doubted, true)
	}
}

// A Listing is what the table says of a holding.
type Listing struct {
	Tenure                   table.Mark
	Doubted, Outdated, Spare bool
	// Holders counts the live holders, and Wanted is how many there should be.
	Holders, Wanted int
	// Unsure says that the other holders may have only parts. Spare and Holders are then left to SetPlace.
	Unsure bool
}

// SetListed notes what the table says of a holding, and reports whether to ask for copies of it.
//
// A node asks when its holding becomes short of copies, and not while it is. Otherwise two
// nodes with rival versions would never rest:
//
//  1. A offers its version to B.
//  2. B lists itself, finds the version behind its own, and unlists itself.
//  3. That makes A look at the entry again, find it short, and go back to step 1.
func (x *Index) SetListed(id ID, listing Listing) (wantsCopies bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.find(id)
	if s == nil {
		return false
	}
	// Nothing tells a node of the copies that others make, so it asks afresh in a new tenure, which a death begins.
	wasShort := s.Is(short) && s.tenure == listing.Tenure
	c := x.chainsOf(id.Key)
	c.tally(s, -1)
	s.tenure = listing.Tenure
	c.tally(s, 1)
	s.Set(Doubted, s.Is(Doubted) || listing.Doubted)
	s.Set(Outdated, s.Is(Outdated) || listing.Outdated)
	delete(x.replaces, id.Head)
	s.Set(short, wasShort)
	if listing.Unsure {
		x.setSpare(s, s.Is(Spare) && listing.Spare)
		return false
	}
	return x.setPlace(s, listing.Spare, listing.Holders, listing.Wanted)
}

// SetPlace notes what the holders themselves have said of a holding. It reports what SetListed does.
func (x *Index) SetPlace(id ID, spare bool, holders, wanted int) (wantsCopies bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.find(id)
	return s != nil && x.setPlace(s, spare, holders, wanted)
}

func (x *Index) setPlace(s *slot, spare bool, holders, wanted int) (wantsCopies bool) {
	wasShort := s.Is(short)
	x.setSpare(s, spare)
	s.Set(short, s.LacksCopies(holders, wanted))
	return s.Is(short) && !wasShort
}

// Tenures lists the marks of the tenures in which the shared holdings of a shard are listed.
func (x *Index) Tenures(shard uint8) (marks []table.Mark) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for mark := range x.shards[shard].tenures {
		marks = append(marks, mark)
	}
	return marks
}

// Pulled returns when the table last confirmed a holding, or the zero time.
func (x *Index) Pulled(id ID) time.Time {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.pulled[id.Head]
}

// SetPulled notes that the table has confirmed a holding whose holders are not told of changes.
func (x *Index) SetPulled(id ID, at time.Time) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.find(id) != nil {
		x.pulled[id.Head] = at
	}
}

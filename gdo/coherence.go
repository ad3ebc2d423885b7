package gdo

import (
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/coherence"
)

// Coherence says how the copies of a document are kept in step, in the words of
// Globe (Kermarrec et al., §3.2 and §3.3). The zero value is FIFO, by invalidations that are pushed at once.
type Coherence struct {
	Model Model
	// Update has the holders fetch a new version, where otherwise they drop the old one.
	Update bool
	// Pull has the holders ask the table for changes, where otherwise they are told.
	Pull bool
	// Period is how often they ask or are told. Zero is at each read, or at each change.
	Period   time.Duration
	Transfer Transfer
	// Wait lets an outdated copy serve until its update is here.
	Wait bool
}

// A Model says in which orders a node may see the versions of documents.
type Model uint8

// The models. The numbers are stored.
const (
	// FIFO keeps each document's versions in order, and may skip some.
	FIFO Model = iota
	// Eventual keeps no order.
	Eventual
	// PRAM also shows a write only after the writes that were complete before it, to whichever document.
	PRAM
	// Causal also shows it only after the versions that had been read before it.
	Causal
)

// A Transfer is how much of a change goes to the holders.
type Transfer uint8

// The transfers. The numbers are stored.
const (
	// Full sends a whole update, or an invalidation.
	Full Transfer = iota
	// Partial sends an update as its difference from the holder's version.
	Partial
	// Notification leaves the holder its copy, and tells it that this is outdated.
	Notification
)

// stored returns k as the internal packages know it. Models and transfers have the same numbers there.
func (k Coherence) stored() coherence.Policy {
	return coherence.Policy{
		Model: coherence.Model(k.Model), Update: k.Update, Pull: k.Pull,
		Period: k.Period, Transfer: coherence.Transfer(k.Transfer), Wait: k.Wait,
	}
}

func coherenceOf(p coherence.Policy) Coherence {
	return Coherence{Model: Model(p.Model), Update: p.Update, Pull: p.Pull, Period: p.Period, Transfer: Transfer(p.Transfer), Wait: p.Wait}
}

// Package coherence is the stored form of gdo.Coherence, which explains its fields.
package coherence

import (
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A Policy says how the copies of a document are kept in step.
type Policy struct {
	Model    Model
	Update   bool
	Pull     bool
	Period   time.Duration
	Transfer Transfer
	Wait     bool
}

// A Model says in which orders a node may see the versions of documents.
type Model uint8

// The models. The numbers are stored.
const (
	FIFO Model = iota
	Eventual
	PRAM
	Causal
)

// IsOrdered reports whether the model orders the versions of different documents.
func (m Model) IsOrdered() bool { return m == PRAM || m == Causal }

// A Transfer is how much of a change goes to the holders.
type Transfer uint8

// The transfers. The numbers are stored.
const (
	Full Transfer = iota
	Partial
	Notification
)

// Visit encodes or decodes p.
func (p *Policy) Visit(c *wire.Codec) {
	wire.Uint(c, &p.Model)
	wire.Uint(c, &p.Transfer)
	wire.Int(c, &p.Period)
	c.Flags(&p.Update, &p.Pull, &p.Wait)
	c.Require(p.Model <= Causal && p.Transfer <= Notification && p.Period >= 0)
}

// IsPrompt reports whether a superseded copy must simply go, now.
func (p Policy) IsPrompt() bool { return !p.Pull && p.Period == 0 && !p.KeepsOutdated() }

// KeepsOutdated reports whether a holder keeps its copy after it has heard that this is superseded.
func (p Policy) KeepsOutdated() bool { return p.Update || p.Transfer == Notification }

package cluster

import (
	"net/netip"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// maxIntroduction bounds what a stranger can make a member read.
const maxIntroduction = 4096

// An introduction tells whoever is at an address who this node is, and asks for the roster. It is
// the one message that needs no place in the other's roster, so it serves to join, to catch up after
// an absence, and to learn of a removal or a clone.
type introduction struct {
	roster.Admission
	// Rank is nil if the caller has no roster yet.
	Rank *rank `json:"standing,omitempty"`
	// Revision is that of the caller's roster. A release below wire.LabLevel names none.
	Revision uint64        `json:"revision,omitempty"`
	Run      uint64        `json:"run"`
	Uptime   time.Duration `json:"uptime"`
	// AsksRank says that the caller wants only the other's rank, and is not to be admitted yet.
	AsksRank bool `json:"asks_rank,omitempty"`
}

// newIntroduction returns the introduction of a node that has no roster.
func newIntroduction(s *self) introduction {
	intro := introduction{Admission: roster.Admission{Member: s.member()}, Run: s.run, Uptime: time.Since(s.started)}
	if s.invite != nil {
		intro.Secret = s.invite.Secret
	}
	return intro
}

// A rank decides which of two lineages of one cluster gives way.
type rank struct {
	Lineage   roster.Lineage `json:"lineage"`
	HasLeader bool           `json:"led"`
	Members   int            `json:"members"`
}

func (r rank) outranks(other rank) bool {
	alone, otherAlone := r.Members <= 1, other.Members <= 1
	switch {
	case r.Lineage.Recoveries != other.Lineage.Recoveries:
		return r.Lineage.Outranks(other.Lineage)
	case alone != otherAlone:
		// A newcomer never draws a cluster to itself, even one without a quorum.
		return otherAlone
	case !alone && r.HasLeader != other.HasLeader:
		return r.HasLeader
	}
	return r.Lineage.Outranks(other.Lineage)
}

// draws reports whether a node of the other rank should leave its lineage for that of r.
func (r rank) draws(other rank) bool { return !r.Lineage.Is(other.Lineage) && r.outranks(other) }

// A welcome answers an introduction. A stranger gets only the refusal.
// An empty welcome says that the answering node is the one that must catch up.
type welcome struct {
	Refusal string `json:"refusal,omitempty"`
	Removed bool   `json:"removed,omitempty"`
	// Clone says that the caller has the key of the answering node, which has been up longer.
	Clone  bool           `json:"twin,omitempty"`
	ID     uint64         `json:"id,omitempty"`
	Roster *roster.Roster `json:"roster,omitempty"`
	// Seen is where the caller's key is up, as far as the answering node knows.
	Seen []netip.AddrPort `json:"seen,omitempty"`
	// Rank is the whole answer to AsksRank, and to a caller that should ask again later.
	Rank *rank `json:"standing,omitempty"`
}

package roster

import "slices"

// A Server is a member as the leader sees it when it chooses voters.
type Server struct {
	ID    uint64
	Voter bool
	// Healthy means that it is up, and has caught up with the leader's log.
	Healthy bool
	// Unfit means that it must not have a vote: it is ephemeral, runs too old a release, or has been down for a while.
	Unfit  bool
	Record Record
}

// A Record says how well a member is known to stay up.
type Record int

// The records, from worst to best.
const (
	// NoRecord earns no vote, though a voter keeps the one that it has.
	NoRecord Record = iota
	// ShortRecord is the best that a member of a young cluster can have. It earns one of three votes.
	ShortRecord
	// LongRecord earns one of five votes.
	LongRecord
)

// NextVoterChange returns one member to promote or to demote, or neither. The
// aim is 1, 3 or 5 voters, since an even number survives no more failures than
// one fewer. A replacement is promoted before the voter that it replaces goes.
// After each change the healthy voters are still a majority.
// Servers come in order of preference, the leader first.
func NextVoterChange(servers []Server) (promote, demote uint64) {
	voters := where(servers, func(s Server) bool { return s.Voter })
	if !hasQuorum(voters) {
		return 0, 0
	}
	fit := where(voters, func(s Server) bool { return !s.Unfit })
	candidates := where(servers, func(s Server) bool { return !s.Voter && s.Healthy && !s.Unfit && s.Record >= ShortRecord })
	proven := where(candidates, func(s Server) bool { return s.Record == LongRecord })

	want := 1
	if len(fit)+len(proven) >= 5 {
		want = 5
		candidates = proven
	} else if len(fit)+len(candidates) >= 3 {
		want = 3
	}
	canPromote := len(fit) < want && len(candidates) > 0
	if canPromote && len(voters) <= want {
		return candidates[0].ID, 0
	}
	if id := nextDemotion(voters, len(fit) > want); id != 0 {
		return 0, id
	}
	return 0, 0
}

// nextDemotion returns a voter that is unfit, or if there are too many, the least useful. It never returns the leader.
func nextDemotion(voters []Server, tooMany bool) uint64 {
	others := slices.Clone(voters[1:])
	slices.Reverse(others)
	order := where(others, func(s Server) bool { return s.Unfit })
	if tooMany {
		down := where(others, func(s Server) bool { return !s.Healthy })
		order = slices.Concat(order, down, others)
	}
	for _, leaving := range order {
		if hasQuorum(where(voters, func(s Server) bool { return s.ID != leaving.ID })) {
			return leaving.ID
		}
	}
	return 0
}

func hasQuorum(voters []Server) bool {
	return 2*len(where(voters, func(s Server) bool { return s.Healthy })) > len(voters)
}

func where(servers []Server, match func(Server) bool) []Server {
	return slices.DeleteFunc(slices.Clone(servers), func(s Server) bool { return !match(s) })
}

package roster

import "slices"

// A Server is a member as the leader sees it when it chooses voters.
type Server struct {
	ID    uint64
	Voter bool
	// Ready means up and answering. Gone means that it must lose its vote, as after a long absence.
	Ready, Gone bool
}

// NextVoterChange returns one member to promote or to demote, or neither. The
// aim is 1, 3 or 5 voters, since an even number survives no more failures than
// one fewer. A replacement is promoted before the voter that it replaces goes.
// Servers come in order of preference, the leader first.
func NextVoterChange(servers []Server) (promote, demote uint64) {
	var voters, gone, candidates []uint64
	for _, s := range servers {
		switch {
		case s.Voter && s.Gone:
			gone = append(gone, s.ID)
		case s.Voter:
			voters = append(voters, s.ID)
		case s.Ready:
			candidates = append(candidates, s.ID)
		}
	}
	want := min(5, len(voters)+len(candidates))
	want -= 1 - want%2
	switch {
	case len(voters) < want && len(voters)+len(gone) <= want:
		return candidates[0], 0
	case len(gone) > 0:
		return 0, gone[0]
	case len(voters) > want:
		// One that is down goes before one that is up.
		if i := slices.IndexFunc(servers, func(s Server) bool { return s.Voter && !s.Ready }); i >= 0 {
			return 0, servers[i].ID
		}
		return 0, voters[len(voters)-1]
	}
	return 0, 0
}

package cluster

import (
	"math/rand/v2"
	"net/netip"
	"slices"
)

// dueForCall returns the members that are down and should be called in this second.
//
// Those that have just gone are called often. The rest share about one call a second from the whole
// cluster, however many they are. That only has to heal partitions, since a node that starts calls everybody.
func (a *attendance) dueForCall() []uint64 {
	live := a.liveness.live()
	var recent, absent []uint64
	for _, id := range a.liveness.down() {
		if a.of(id).missed < briefAbsence {
			recent = append(recent, id)
		} else {
			absent = append(absent, id)
		}
	}
	rand.Shuffle(len(recent), func(i, j int) { recent[i], recent[j] = recent[j], recent[i] })
	// The fewer members are live, the more each must try.
	due := recent[:min(len(recent), 1+16/len(live))]
	if len(absent) == 0 || rand.IntN(len(live)) != 0 {
		return due
	}
	if id := a.likeliestBack(a.withoutDisplaced(absent, live)); id != 0 {
		due = append(due, id)
	}
	return due
}

// withoutDisplaced leaves out the members whose address a live one has now. A call there would cost a handshake, and find the wrong node.
func (a *attendance) withoutDisplaced(absent, live []uint64) []uint64 {
	taken := map[netip.AddrPort]bool{}
	for _, id := range live {
		if addrs := a.self.mesh.Addrs(id); len(addrs) > 0 {
			taken[addrs[0]] = true
		}
	}
	return slices.DeleteFunc(absent, func(id uint64) bool {
		return !slices.ContainsFunc(a.self.mesh.Addrs(id), func(addr netip.AddrPort) bool { return !taken[addr] })
	})
}

// likeliestBack draws one of the members, or returns zero. One that has been away for twice as long is drawn half as often.
func (a *attendance) likeliestBack(absent []uint64) (drawn uint64) {
	total := 0.0
	for _, id := range absent {
		weight := 1 / max(a.of(id).Away, briefAbsence).Seconds()
		total += weight
		if rand.Float64()*total < weight {
			drawn = id
		}
	}
	return drawn
}

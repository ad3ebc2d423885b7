package discovery

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Bounds on what announcements can cost, since anybody on the link can forge them.
const (
	maxNeighbours = 2048
	maxPerSender  = 64
	// maxCalls is how many calls are under way at once. Each sender has at most one of them.
	maxCalls       = 16
	callsPerSecond = 16
	// longestPause is the most that a neighbour waits for its next call.
	longestPause = 32 * time.Second
)

// Neighbours has the announcements that a node has heard, and decides which to call when. It is safe for concurrent use.
type Neighbours struct {
	mu       sync.Mutex
	bySender map[netip.Addr][]*Neighbour
	// byClaim has the same neighbours. A forged claim that differs at all from the real one does not disturb it.
	byClaim map[string]*Neighbour
	calling map[netip.Addr]bool
	budget  *rate.Limiter
}

// A Neighbour is one announcement, with what has come of calling it.
type Neighbour struct {
	Announcement
	// Member is the member that it claims to be, or zero.
	Member uint64
	// Reached says that a node of this cluster has answered at its addresses.
	Reached bool
	// Calls counts those that have ended.
	Calls int

	lastHeard time.Time
	nextCall  time.Time
	pause     time.Duration
	stranger  bool
}

// An Outcome is what has come of a call.
type Outcome int

// The outcomes of a call.
const (
	Unanswered Outcome = iota
	// Answered says that a node of this cluster is there.
	Answered
	// Stranger says that a node of another cluster is there. It is not called again while it runs.
	Stranger
)

// NewNeighbours returns an empty list.
func NewNeighbours() *Neighbours {
	return &Neighbours{
		bySender: map[netip.Addr][]*Neighbour{}, byClaim: map[string]*Neighbour{}, calling: map[netip.Addr]bool{},
		budget: rate.NewLimiter(callsPerSecond, 2*callsPerSecond),
	}
}

func (a Announcement) claim() string { return fmt.Sprintf("%q %x %v", a.Instance, a.Tag, a.Addrs) }

// Hear notes an announcement, and reports whether it is new. A new one is not called before firstCall.
func (n *Neighbours) Hear(a Announcement, now, firstCall time.Time) bool {
	claim := a.claim()
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.byClaim[claim]
	switch {
	case a.Goodbye && known != nil && known.From == a.From:
		n.drop(known)
		return false
	case a.Goodbye:
		return false
	case known != nil:
		known.lastHeard = now
		return false
	}
	n.makeRoom(a.From)
	added := &Neighbour{Announcement: a, lastHeard: now, nextCall: firstCall}
	n.byClaim[claim] = added
	n.bySender[a.From] = append(n.bySender[a.From], added)
	return true
}

// makeRoom drops the oldest claim of a sender that has its share, or of any sender if the list is full.
func (n *Neighbours) makeRoom(sender netip.Addr) {
	if own := n.bySender[sender]; len(own) >= maxPerSender {
		n.drop(own[0])
	}
	for _, claims := range n.bySender {
		if len(n.byClaim) < maxNeighbours {
			return
		}
		n.drop(claims[0])
	}
}

func (n *Neighbours) drop(gone *Neighbour) {
	delete(n.byClaim, gone.claim())
	rest := slices.DeleteFunc(n.bySender[gone.From], func(other *Neighbour) bool { return other == gone })
	n.bySender[gone.From] = rest
	if len(rest) == 0 {
		delete(n.bySender, gone.From)
	}
}

// Due returns the neighbours to call now: those that wanted accepts and that the bounds allow, members first.
// The caller must report on each to Called, and may read it until then.
func (n *Neighbours) Due(now time.Time, members []uint64, wanted func(*Neighbour) bool) (due []*Neighbour) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var known, unknown []*Neighbour
	for _, neighbour := range n.byClaim {
		if now.Sub(neighbour.lastHeard) > recordLife {
			n.drop(neighbour)
			continue
		}
		if neighbour.stranger || n.calling[neighbour.From] || now.Before(neighbour.nextCall) {
			continue
		}
		if neighbour.Member == 0 {
			neighbour.Member = neighbour.Names(members)
		}
		switch {
		case !wanted(neighbour):
			neighbour.pause = 0
		case neighbour.Member != 0:
			known = append(known, neighbour)
		default:
			unknown = append(unknown, neighbour)
		}
	}
	for _, neighbour := range slices.Concat(known, unknown) {
		if !n.calling[neighbour.From] && len(n.calling) < maxCalls && n.budget.AllowN(now, 1) {
			n.calling[neighbour.From] = true
			due = append(due, neighbour)
		}
	}
	return due
}

// Called notes what has come of a call. The pause before the next doubles, until the neighbour is no longer wanted.
func (n *Neighbours) Called(neighbour *Neighbour, outcome Outcome, now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.calling, neighbour.From)
	neighbour.Calls++
	neighbour.stranger = outcome == Stranger
	neighbour.Reached = outcome == Answered
	neighbour.pause = min(max(2*neighbour.pause, time.Second/2), longestPause)
	if neighbour.Reached {
		// It is of this cluster, and may only be waiting for an election.
		neighbour.pause = min(neighbour.pause, longestPause/8)
	}
	neighbour.nextCall = now.Add(neighbour.pause)
}

package manager

import (
	"sync"
	"time"
)

// A proof that ends in no answer has cost its request a round trip, or more. Its cause often holds for all of a
// mirror's packages: the mirror redirects, or gives no sizes, or the cluster's copies are from the intranet.
// So a node pauses its proofs for an origin at which several in a row were in vain.

const (
	maxVainProofs = 3
	proofPause    = 5 * time.Minute
	// maxVainOrigins bounds the origins that are remembered.
	maxVainOrigins = 1 << 10
)

// vainProofs counts them for each origin, which it knows by its originVariant. Its zero value is ready for use.
type vainProofs struct {
	mu       sync.Mutex
	byOrigin map[uint64]vainStreak
}

type vainStreak struct {
	count int
	last  time.Time
}

// note follows each proof that the origin was asked about.
func (v *vainProofs) note(origin uint64, answered bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if answered {
		delete(v.byOrigin, origin)
		return
	}
	if v.byOrigin == nil || len(v.byOrigin) >= maxVainOrigins {
		v.byOrigin = map[uint64]vainStreak{}
	}
	v.byOrigin[origin] = vainStreak{count: v.byOrigin[origin].count + 1, last: time.Now()}
}

func (v *vainProofs) isPaused(origin uint64) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	streak := v.byOrigin[origin]
	return streak.count >= maxVainProofs && time.Since(streak.last) < proofPause
}

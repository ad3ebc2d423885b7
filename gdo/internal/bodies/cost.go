package bodies

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/holdings"
)

// coldness ranks documents for eviction, on any node. It is the time since the
// last use, weighted towards keeping small documents and those used again.
func coldness(idle time.Duration, size int64, uses uint32) uint64 {
	age := float64(max(idle.Milliseconds(), 0) + 1)
	popularity := float64(min(max(uses, 1), 4))
	return uint64(age * math.Sqrt(float64(size+4096)) * 16 / popularity)
}

func idleTime(h holdings.Holding, now time.Time) time.Duration {
	return max(now.Sub(time.UnixMilli(h.Used)), 0)
}

func coldnessOf(h holdings.Holding, now time.Time) uint64 {
	return coldness(idleTime(h, now), h.Size, h.Uses)
}

const (
	sampleSize = 48
	// A copy that is surely wrong counts as maxWeight times as cold as one that is
	// surely right. Only its head tells, so just the coldest few are appraised.
	maxWeight    = 8
	maxAppraised = 6
)

type candidate struct {
	holdings.ID
	coldness uint64
}

// coldest returns the coldest holding in a sample of a pool, among those that eviction would free.
// If that holding has gone meanwhile, only its ID is set.
func (p *Placer) coldest(pool holdings.Pool) (victim holdings.Holding, found bool) {
	var worst candidate
	appraised := 0
	for _, c := range p.rankedSample(pool) {
		cannotWin := appraised > 0 && c.coldness*maxWeight <= worst.coldness
		if appraised == maxAppraised || cannotWin {
			break
		}
		accuracy, inUse := p.config.Documents.Appraise(c.ID)
		if inUse {
			continue
		}
		weight := 1 / max(accuracy, 1.0/maxWeight)
		c.coldness = uint64(float64(c.coldness) * weight)
		if appraised == 0 || c.coldness > worst.coldness {
			worst = c
		}
		appraised++
	}
	victim, _ = p.config.Index.Get(worst.ID)
	victim.ID = worst.ID
	return victim, appraised > 0
}

// rankedSample returns a sample of a pool, coldest first.
func (p *Placer) rankedSample(pool holdings.Pool) []candidate {
	now := p.config.Disk.Now()
	sample := p.config.Index.Sample(pool, sampleSize)
	ranked := make([]candidate, len(sample))
	for i, h := range sample {
		ranked[i] = candidate{h.ID, coldnessOf(h, now)}
	}
	slices.SortFunc(ranked, func(a, b candidate) int { return cmp.Compare(b.coldness, a.coldness) })
	return ranked
}

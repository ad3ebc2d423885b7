package node

import (
	"context"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

const (
	loadBeat = 250 * time.Millisecond
	// A process that has used more than heavyLoad of a core for one beat gets all
	// processors, until it has used less than lightLoad for calmBeats in a row.
	heavyLoad, lightLoad = 0.7, 0.5
	calmBeats            = 8
	// A beat that is this late counts as heavy too: on a busy machine the process gets less than it wants.
	lateBeat = 20 * time.Millisecond
)

// GovernProcessors keeps Go to one processor while one is plenty, until ctx ends.
// With more, each hand-over between goroutines also wakes a thread to look for
// work, and on a workstation's usual load that is a seventh of a request's time.
func GovernProcessors(ctx context.Context) {
	if os.Getenv("GOMAXPROCS") != "" || runtime.GOMAXPROCS(0) == 1 {
		return
	}
	runtime.GOMAXPROCS(1)
	var g governor
	for used, at := processorTime(), time.Now(); loop.Beat(ctx, loadBeat); {
		usedBefore, before, wasWide := used, at, g.isWide()
		used, at = processorTime(), time.Now()
		late := at.Sub(before.Truncate(loadBeat)) - loadBeat
		g.observe(float64(used-usedBefore)/float64(at.Sub(before)), late)
		switch {
		case g.isWide() && !wasWide:
			runtime.SetDefaultGOMAXPROCS()
		case wasWide && !g.isWide():
			runtime.GOMAXPROCS(1)
		}
	}
}

// A governor counts the calm beats that must pass before one processor will do.
type governor struct{ beatsLeft int }

func (g *governor) isWide() bool { return g.beatsLeft > 0 }

// observe takes the cores used over a beat, and how late it ended.
func (g *governor) observe(load float64, late time.Duration) {
	if load > heavyLoad || late > lateBeat || g.isWide() && load >= lightLoad {
		g.beatsLeft = calmBeats
	} else if g.isWide() {
		g.beatsLeft--
	}
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // only the arguments can be wrong
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

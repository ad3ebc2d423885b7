// Package power finds out whether this machine runs on its battery.
package power

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

// period is how soon a Monitor notices a change. On macOS each look starts a program.
const period = 30 * time.Second

// A Monitor remembers the power source. Its zero value says mains, as does a system that cannot tell.
type Monitor struct{ onBattery atomic.Bool }

// OnBattery returns what Run last saw. It never waits.
func (m *Monitor) OnBattery() bool { return m.onBattery.Load() }

// Run looks at the power source now, and then from time to time until ctx ends.
func (m *Monitor) Run(ctx context.Context) { m.run(ctx, systemOnBattery) }

func (m *Monitor) run(ctx context.Context, look func(context.Context) bool) {
	for running := true; running; running = loop.Beat(ctx, period) {
		m.onBattery.Store(look(ctx))
	}
}

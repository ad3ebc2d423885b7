package gossip

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/internal/loop"
)

func TestWhenANodeThatIsDeclaredDeadGoesDown(t *testing.T) {
	const never = time.Hour
	refused := errors.New("connection refused")
	for name, test := range map[string]struct {
		deafFor     time.Duration
		answerAfter time.Duration
		answer      error
		refuteAfter time.Duration
		downAfter   time.Duration
	}{
		"killed":                   {0, time.Millisecond, refused, never, time.Millisecond},
		"stopped, or gone cleanly": {0, time.Millisecond, nil, never, time.Millisecond},
		"switched off":             {0, never, nil, never, appealTime},
		"all are switched off":     {deafTime, never, nil, never, 0},
		"killed behind full links": {0, time.Second, refused, never, time.Second},
		"hung behind full links":   {0, time.Second, nil, never, appealTime},
		"alive behind full links":  {0, time.Second, nil, 2 * time.Second, never},
		"alive, with a knock lost": {time.Second, never, nil, 2 * time.Second, never},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				knock := func(ctx context.Context, _ uint64) error {
					if !loop.Sleep(ctx, test.answerAfter) {
						return ctx.Err()
					}
					return test.answer
				}
				changes := make(chan time.Time, 3)
				p := newPresence(knock, func() { changes <- time.Now() })
				defer p.close()
				p.declaredAlive(1)
				came := <-changes

				time.Sleep(test.deafFor)
				declared := time.Now()
				p.declaredDead(1)
				refutation := time.AfterFunc(test.refuteAfter, func() { p.declaredAlive(1) })
				defer refutation.Stop()
				time.Sleep(time.Minute)

				since, up := p.upSince(1)
				if test.downAfter == never {
					if !up || !since.Equal(came) {
						t.Errorf("up is %v, since %v", up, since)
					}
					return
				}
				if took := (<-changes).Sub(declared); up || took != test.downAfter {
					t.Errorf("up is %v after %v, want down after %v", up, took, test.downAfter)
				}
			})
		})
	}
}

package power

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestMonitorLooksAtOnceAndFollowsChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Monitor
		var unplugged atomic.Bool
		unplugged.Store(true)
		go m.run(t.Context(), func(context.Context) bool { return unplugged.Load() })
		synctest.Wait()
		if !m.OnBattery() {
			t.Error("the battery is not seen at the start")
		}
		unplugged.Store(false)
		time.Sleep(period + time.Second)
		if m.OnBattery() {
			t.Error("the adapter is not seen")
		}
	})
}

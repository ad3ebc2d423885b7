package tasks

import "testing"

func TestStopEndsWorkAndStartsNoMore(t *testing.T) {
	g := New()
	ended := false
	g.Go(func() {
		<-g.Context().Done()
		g.Go(func() { t.Error("work has started after Stop") })
		ended = true
	})
	g.Stop()
	g.Wait()
	if !ended {
		t.Error("Wait has returned before the work")
	}
}

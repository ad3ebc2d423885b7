package gate

import (
	"sync"
	"testing"
	"testing/synctest"
)

// A request that was left in the line would be a deadlock, which synctest reports.
func TestEveryRequestInTheLineGetsOneTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var line Line
		var clients sync.WaitGroup
		for range 32 {
			clients.Go(func() {
				turn := make(chan struct{}, 1)
				for range 500 {
					line.await(turn)
					if len(turn) > 0 {
						t.Error("a turn is left over")
					}
				}
			})
		}
		clients.Wait()
		if line.forming || len(line.waiting) > 0 {
			t.Errorf("%d are still in the line", len(line.waiting))
		}
	})
}

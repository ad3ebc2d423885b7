package safefile

import (
	"errors"
	"os"
	"testing"
	"testing/synctest"
)

func TestOnlyABusyFileIsTriedAgainAndNotForEver(t *testing.T) {
	busy := errors.New("busy")
	for name, c := range map[string]struct {
		busyFor, wantTries int
		then, want         error
	}{
		"free":         {0, 1, nil, nil},
		"soon free":    {3, 4, nil, nil},
		"never free":   {100, 11, nil, busy},
		"other errors": {0, 1, os.ErrNotExist, os.ErrNotExist},
	} {
		synctest.Test(t, func(t *testing.T) {
			tries := 0
			err := retryWhileBusy(func() error {
				tries++
				if tries <= c.busyFor {
					return busy
				}
				return c.then
			}, func(err error) bool { return errors.Is(err, busy) })
			if !errors.Is(err, c.want) || tries != c.wantTries {
				t.Errorf("%s: %v after %d tries", name, err, tries)
			}
		})
	}
}

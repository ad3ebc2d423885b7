//go:build !windows

package store

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// withoutDescriptors runs work while the process can open nothing.
func withoutDescriptors(work func()) {
	var limit syscall.Rlimit
	Check(syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	Check(syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	defer func() { Check(syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }()
	work()
}

func TestLackOfDescriptorsIsNoDamage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, roomyConfig(t))
		Check(put(s, 1, largeSize))
		withoutDescriptors(func() {
			if _, err := get(s, 1); !errors.Is(err, syscall.EMFILE) {
				t.Errorf("reading gave %v", err)
			}
			Check(put(s, 2, smallSize))
			tendFor(s, scrubDelay+time.Minute)
			wantExtent(t, s, 2, smallSize)
		})
		if usage := s.Usage(); usage.Damaged > 0 || usage.Errors > 0 || usage.Fault != nil {
			t.Errorf("the disk is blamed: %+v", usage)
		}
		wantExtent(t, s, 1, largeSize)
		wantRecovery(t, s, 2)
	})
}

func TestStartWithoutDescriptorsLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := roomyConfig(t)
		s := open(t, config)
		Check(put(s, 1, largeSize))
		Check(put(s, 2, smallSize))
		Check(s.Close())

		withoutDescriptors(func() { s = open(t, config) })
		Check(put(s, 3, smallSize))
		tendFor(s, time.Minute)
		wantExtent(t, s, 3, smallSize)
		wantFault(t, s, true)
		Check(s.Close())

		s = open(t, config)
		wantExtent(t, s, 1, largeSize)
		wantExtent(t, s, 2, smallSize)
		Check(s.Close())
	})
}

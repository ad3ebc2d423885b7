package setup

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// Firefox on macOS locks a file in its profile, and makes no link.
func TestFirefoxIsNoticedByItsLockAlone(t *testing.T) {
	profile := t.TempDir()
	file := Must(os.Create(filepath.Join(profile, ".parentlock")))
	// This kind of lock shows to the process that holds it, as another process's would.
	Check(unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}))
	if err := checkClosed(profile); !errors.Is(err, errRunning) {
		t.Errorf("while the profile is locked: %v", err)
	}
	Check(unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK}))
	Check(file.Close())
	if err := checkClosed(profile); err != nil {
		t.Errorf("with only the file left: %v", err)
	}
}

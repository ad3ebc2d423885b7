package setup

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// isProfileLocked reports whether a Firefox has a profile open. It then keeps a file there open, and shares it with nobody.
// The file stays when Firefox ends.
func isProfileLocked(profile string) bool {
	file, err := os.Open(filepath.Join(profile, "parent.lock"))
	if err == nil {
		_ = file.Close()
	}
	return errors.Is(err, windows.ERROR_SHARING_VIOLATION)
}

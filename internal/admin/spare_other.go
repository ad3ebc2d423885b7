//go:build !linux

package admin

import (
	"context"
	"io"
	"os"
	"path/filepath"

	"github.com/dcc-cache/dcc/internal/safefile"
)

// On macOS and Windows the spare place is a file in the temporary folder, which is the user's own.

type spareFile string

func (f spareFile) Close() error { return os.Remove(string(f)) }

// offerSpare leaves c for this user, until it is closed.
func offerSpare(name string, c contact) (io.Closer, error) {
	path := filepath.Join(os.TempDir(), name)
	if err := safefile.Save(path, fileFormat, c); err != nil {
		return nil, err
	}
	return spareFile(path), nil
}

func readSpare(_ context.Context, name, _ string) (contact, error) {
	return safefile.Load[contact](filepath.Join(os.TempDir(), name), fileFormat)
}

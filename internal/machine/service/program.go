package service

import (
	"bytes"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/dcc-cache/dcc/internal/safefile"
)

const asideMark = ".old-"

// copyProgram puts a copy of a program at target. The copy is a new file, so it has the permissions of its folder.
// Windows cannot replace a program that is running, but can rename it, so an earlier copy moves aside.
func copyProgram(source, target string) error {
	program, err := os.ReadFile(source)
	if err != nil {
		return err
	}
	earlier, err := os.ReadFile(target)
	if err == nil && bytes.Equal(earlier, program) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(target), 0o750); err != nil {
		return err
	}
	aside := target + asideMark + rand.Text()
	if err := os.Rename(target, aside); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := safefile.Write(target, program); err != nil {
		_ = os.Rename(aside, target) // There may have been none.
		return err
	}
	removeEarlierCopies(target)
	return nil
}

// removeEarlierCopies leaves those that are still running for the next time.
func removeEarlierCopies(target string) {
	folder, program := filepath.Split(target)
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), program+asideMark) {
			_ = os.Remove(filepath.Join(folder, entry.Name()))
		}
	}
}

package safefile

import (
	"crypto/rand"
	"os"
	"path/filepath"
)

// Restore is Write for a file whose whole contents are in memory, and that may
// have been lost. It makes the file's folder again if need be, and moves aside
// a folder that has taken the file's place.
func Restore(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	for _, name := range []string{path, path + temporarySuffix} {
		if err := clearFolder(name); err != nil {
			return err
		}
	}
	return Write(path, data)
}

// clearFolder removes a folder at path if it is empty, and otherwise renames it.
func clearFolder(path string) error {
	info, err := os.Lstat(path)
	if err != nil || !info.IsDir() {
		return nil //nolint:nilerr // the write reports any other obstacle
	}
	if os.Remove(path) == nil {
		return nil
	}
	return os.Rename(path, path+".aside-"+rand.Text())
}

// Changed reports whether the file that known describes is no longer at path,
// or has been written to since. A nil known stands for any file.
func Changed(path string, known os.FileInfo) bool {
	if known == nil {
		return true
	}
	now, err := os.Stat(path)
	if err != nil {
		return true
	}
	return !os.SameFile(known, now) || known.Size() != now.Size() || !known.ModTime().Equal(now.ModTime())
}

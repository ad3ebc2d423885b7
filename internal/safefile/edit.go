package safefile

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
)

// Edit replaces a file that people also write by hand with what change makes of its content. A missing file
// is empty. The file keeps its owner and permissions, and a link to it stays a link. Calls for one file take
// turns, also between processes. change may be called twice, and an error from it leaves no trace.
func Edit(ctx context.Context, path string, change func(old []byte) ([]byte, error)) error {
	path, err := followLinks(path)
	if err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Dir(path)); errors.Is(err, os.ErrNotExist) {
		next, err := change(nil)
		if err != nil || len(next) == 0 {
			return err
		}
		if err := makeFolder(filepath.Dir(path)); err != nil {
			return err
		}
	}
	lock, err := lockForEdit(ctx, path)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	old, info, err := readForEdit(path)
	if err != nil {
		return err
	}
	next, err := change(old)
	if err != nil || bytes.Equal(next, old) {
		return err
	}
	return replace(path, next, info)
}

// followLinks returns the file that path leads to, which need not exist.
func followLinks(path string) (string, error) {
	const maxLinks = 40
	for range maxLinks {
		folder, name := filepath.Split(path)
		if resolved, err := filepath.EvalSymlinks(folder); err == nil {
			path = filepath.Join(resolved, name)
		}
		target, _ := os.Readlink(path)
		if target == "" {
			return path, nil
		}
		if !filepath.IsAbs(target) {
			target = filepath.Dir(path) + string(filepath.Separator) + target
		}
		path = target
	}
	return "", fmt.Errorf("%s is a link that leads back to itself", path)
}

// makeFolder makes a folder and those above it. Each belongs to the owner of its parent, also under sudo.
func makeFolder(dir string) error {
	parent, err := os.Stat(filepath.Dir(dir))
	if errors.Is(err, os.ErrNotExist) && filepath.Dir(dir) != dir {
		if err := makeFolder(filepath.Dir(dir)); err != nil {
			return err
		}
		parent, err = os.Stat(filepath.Dir(dir))
	}
	if err != nil {
		return err
	}
	err = os.MkdirAll(dir, 0o700)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	return copyOwner(dir, parent)
}

// lockForEdit locks the folder, since the file itself is about to be replaced. Windows can only lock a file.
func lockForEdit(ctx context.Context, path string) (*flock.Flock, error) {
	lock := flock.New(filepath.Dir(path), flock.SetFlag(os.O_RDONLY))
	if runtime.GOOS == "windows" {
		lock = flock.New(path + ".lock")
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	_, err := lock.TryLockContext(ctx, 10*time.Millisecond)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("another program has locked %s: try again when it has finished", lock.Path())
	}
	return lock, err
}

// readForEdit returns nothing for a missing file, and an error for one that this user may not write.
func readForEdit(path string) ([]byte, os.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, nil, nil
	case err != nil:
		return nil, nil, err
	case !info.Mode().IsRegular():
		return nil, nil, fmt.Errorf("%s is not a plain file: name one", path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, nil, err
	}
	_ = file.Close()
	data, err := os.ReadFile(path)
	return data, info, err
}

// replace writes a file that is like old. A new one is private, and belongs to the owner of its folder.
func replace(path string, data []byte, old os.FileInfo) error {
	return write(path, path+"."+rand.Text(), data, func(from, to string) (err error) {
		if old != nil {
			err = errors.Join(copyOwner(from, old), os.Chmod(from, old.Mode().Perm()))
		} else if folder, statErr := os.Stat(filepath.Dir(to)); statErr == nil && os.Geteuid() == 0 {
			err = copyOwner(from, folder)
		}
		if err != nil {
			return err
		}
		return rename(from, to)
	})
}

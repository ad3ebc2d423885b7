// Package filelock keeps two processes out of one data folder.
//
// It takes the very lock that bbolt does, because the first release locked its folder by opening
// a bbolt database there. It never reads the file, so no content can keep a node from starting.
package filelock

import (
	"errors"
	"os"
	"time"
)

// ErrHeld says that another process has the lock.
var ErrHeld = errors.New("the lock is held")

// patience lets a process that is stopping finish.
const patience = 500 * time.Millisecond

// A Lock is held until Close. It is not safe for concurrent use.
type Lock struct {
	file *os.File
}

// Acquire locks the file at path, which it makes if there is none.
func Acquire(path string) (*Lock, error) {
	file, err := open(path)
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(patience)
	err = tryLock(file)
	for errors.Is(err, ErrHeld) && time.Now().Before(deadline) {
		time.Sleep(patience / 10)
		err = tryLock(file)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	// The first release crashes on a damaged database, but takes an empty file for a new one.
	_ = file.Truncate(0)
	return &Lock{file}, nil
}

func open(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err == nil {
		return file, nil
	}
	// A file on a read-only disk can be locked too.
	file, readErr := os.Open(path)
	if readErr != nil {
		return nil, err
	}
	return file, nil
}

// Renew takes the lock again if its file has been deleted or replaced.
func (l *Lock) Renew() error {
	held, err := l.file.Stat()
	if err != nil {
		return err
	}
	named, err := os.Stat(l.file.Name())
	if err == nil && os.SameFile(held, named) {
		return nil
	}
	next, err := Acquire(l.file.Name())
	if err != nil {
		return err
	}
	_ = l.file.Close()
	l.file = next.file
	return nil
}

// Close releases the lock. It may be called again.
func (l *Lock) Close() error {
	unlock(l.file)
	err := l.file.Close()
	if errors.Is(err, os.ErrClosed) {
		return nil
	}
	return err
}

// Package raftlog keeps Raft's log and votes on a disk that may fail.
//
// bbolt maps its file into memory and trusts it, so a damaged file is a fault or a panic, and Raft
// panics in turn when it cannot read an entry or save a vote. So entries are read from a copy in
// memory, and every use of bbolt is guarded.
package raftlog

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	fileName     = "log.db"
	snapshotsDir = "snapshots"
	remedy       = "a running node replaces it by itself once the other voters have a quorum; if they are gone for good, run `dcc recover`"
)

// A Log is Raft's log store and stable store. After its first failure it saves nothing more.
type Log struct {
	Snapshots raft.SnapshotStore
	// CutOff is called at the first failure, before Raft hears of it, and must keep Raft from
	// sending anything more: a vote that was not saved can then do no harm. Set it before Raft starts.
	CutOff func()

	path    string
	entries *raft.InmemStore

	mu      sync.Mutex // guards the fields below
	disk    *raftboltdb.BoltStore
	failure error
}

// Create deletes whatever is in dir, and starts an empty log there.
func Create(dir string) (*Log, error) {
	if err := os.RemoveAll(dir); err != nil {
		return nil, trouble.Unwritable(dir, err)
	}
	l, err := open(dir, raft.NewInmemStore())
	if err != nil {
		_ = os.RemoveAll(dir) // half a log would pass for a damaged one
	}
	return l, err
}

// ErrLost marks the error for a log that is missing or damaged.
var ErrLost = errors.New("the log is lost")

type lostError struct{ error }

func (lostError) Is(target error) bool { return target == ErrLost }
func (e lostError) Unwrap() error      { return e.error }

// Open verifies and opens the log in dir.
func Open(dir string) (*Log, error) {
	entries, err := read(dir)
	if err != nil {
		return nil, lostError{err}
	}
	return open(dir, entries)
}

func open(dir string, entries *raft.InmemStore) (*Log, error) {
	l := &Log{path: filepath.Join(dir, fileName), entries: entries, CutOff: func() {}}
	err := os.MkdirAll(filepath.Join(dir, snapshotsDir), 0o700)
	if err != nil {
		return nil, trouble.Unwritable(dir, err)
	}
	l.Snapshots, err = raft.NewFileSnapshotStoreWithLogger(dir, 1, hclog.NewNullLogger())
	if err != nil {
		return nil, trouble.Unwritable(dir, err)
	}
	err = guard(func() (err error) {
		l.disk, err = raftboltdb.New(raftboltdb.Options{Path: l.path, BoltOptions: boltOptions(false)})
		return err
	})
	if err != nil {
		return nil, trouble.Unwritable(l.path, err)
	}
	return l, nil
}

var errCorrupt = errors.New("its pages are corrupt")

// guard turns a panic or a memory fault in work into errCorrupt.
func guard(work func() error) (err error) {
	before := debug.SetPanicOnFault(true)
	defer debug.SetPanicOnFault(before)
	defer func() {
		if recover() != nil {
			err = errCorrupt
		}
	}()
	return work()
}

// onDisk runs work unless the log has failed, and fails the log if work does.
func (l *Log) onDisk(work func() error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failure != nil {
		return l.failure
	}
	err := guard(work)
	switch {
	case err == nil, errors.Is(err, raftboltdb.ErrKeyNotFound):
		return err
	case errors.Is(err, errCorrupt):
		l.failure = trouble.Damaged(l.path, err, remedy)
	case trouble.Is(err):
		l.failure = err
	default:
		l.failure = trouble.Unwritable(l.path, err)
	}
	l.CutOff()
	return l.failure
}

// Err looks whether the file is still there and readable, and returns why the log has failed, if it has.
func (l *Log) Err() error {
	return l.onDisk(func() error {
		if _, err := os.Stat(l.path); errors.Is(err, os.ErrNotExist) {
			return trouble.Missing(l.path, remedy)
		}
		_, err := l.disk.LastIndex()
		return err
	})
}

// IsEmpty reports whether the log has neither an entry nor a snapshot. It may still have a term.
func (l *Log) IsEmpty() bool {
	last, _ := l.entries.LastIndex() // Memory cannot fail.
	if last > 0 {
		return false
	}
	snapshots, err := l.Snapshots.List()
	return err == nil && len(snapshots) == 0
}

// Close closes the file.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if errors.Is(l.failure, errCorrupt) {
		// bbolt may have panicked with a lock held, and would then never close.
		go func() { _ = guard(l.disk.Close) }()
		return nil
	}
	if err := guard(l.disk.Close); err != nil {
		return fmt.Errorf("%s: %w", l.path, err)
	}
	return nil
}

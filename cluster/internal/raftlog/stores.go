package raftlog

import "github.com/hashicorp/raft"

// FirstIndex is part of raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) { return l.entries.FirstIndex() }

// LastIndex is part of raft.LogStore.
func (l *Log) LastIndex() (uint64, error) { return l.entries.LastIndex() }

// GetLog is part of raft.LogStore.
func (l *Log) GetLog(index uint64, entry *raft.Log) error { return l.entries.GetLog(index, entry) }

// StoreLog is part of raft.LogStore.
func (l *Log) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs is part of raft.LogStore.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	return l.onDisk(func() error {
		if err := l.disk.StoreLogs(entries); err != nil {
			return err
		}
		return l.entries.StoreLogs(entries)
	})
}

// DeleteRange is part of raft.LogStore.
func (l *Log) DeleteRange(first, last uint64) error {
	return l.onDisk(func() error {
		if err := l.disk.DeleteRange(first, last); err != nil {
			return err
		}
		return l.entries.DeleteRange(first, last)
	})
}

// Get is part of raft.StableStore.
func (l *Log) Get(key []byte) (value []byte, err error) {
	err = l.onDisk(func() (err error) {
		value, err = l.disk.Get(key)
		return err
	})
	return value, err
}

// GetUint64 is part of raft.StableStore.
func (l *Log) GetUint64(key []byte) (value uint64, err error) {
	err = l.onDisk(func() (err error) {
		value, err = l.disk.GetUint64(key)
		return err
	})
	return value, err
}

// Set is part of raft.StableStore. A failure cuts Raft off, and is kept from it, since it would panic.
func (l *Log) Set(key, value []byte) error {
	_ = l.onDisk(func() error { return l.disk.Set(key, value) })
	return nil
}

// SetUint64 is like Set.
func (l *Log) SetUint64(key []byte, value uint64) error {
	_ = l.onDisk(func() error { return l.disk.SetUint64(key, value) })
	return nil
}

package raftlog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc64"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/dcc-cache/dcc/internal/trouble"
)

// Verify reads the log and the snapshots in dir, and names the file that is missing or damaged. It writes nothing.
func Verify(dir string) error {
	_, err := read(dir)
	return err
}

func read(dir string) (*raft.InmemStore, error) {
	covered, err := checkSnapshots(filepath.Join(dir, snapshotsDir))
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, fileName)
	info, err := os.Stat(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, trouble.Missing(path, remedy)
	}
	if err != nil {
		return nil, trouble.Unreadable(path, err)
	}
	entries := raft.NewInmemStore()
	err = guard(func() error {
		if err := checkPages(path, info); err != nil {
			return err
		}
		return readEntries(path, covered, entries)
	})
	if err != nil {
		return nil, trouble.Damaged(path, err, remedy)
	}
	return entries, nil
}

func boltOptions(readOnly bool) *bbolt.Options {
	return &bbolt.Options{ReadOnly: readOnly, Timeout: 500 * time.Millisecond}
}

// checkPages verifies bbolt's own structure.
func checkPages(path string, info os.FileInfo) error {
	if !info.Mode().IsRegular() || info.Size() == 0 {
		return errors.New("it is empty, or not a file")
	}
	db, err := bbolt.Open(path, 0o600, boltOptions(true))
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return errors.New("it is cut short")
		}
		file, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if !hasSoundMetas(file, db.Info().PageSize) {
			return errCorrupt
		}
		// tx.Check runs in a goroutine that guard does not cover, so it must meet no fault.
		if !isSoundTree(file, db.Info().PageSize, uint64(tx.ID())) {
			return errCorrupt
		}
		for range tx.Check() {
			err = errCorrupt
		}
		return err
	})
}

// readEntries copies the log into entries. None may be absent after covered, which is the last index of a snapshot.
func readEntries(path string, covered uint64, entries *raft.InmemStore) error {
	disk, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: boltOptions(true)})
	if err != nil {
		return err
	}
	defer func() { _ = disk.Close() }()
	first, firstErr := disk.FirstIndex()
	last, lastErr := disk.LastIndex()
	if err := errors.Join(firstErr, lastErr); err != nil {
		return err
	}
	var previous command
	for index := max(1, min(first, covered+1)); index <= last; index++ {
		entry := &raft.Log{}
		err := disk.GetLog(index, entry)
		if errors.Is(err, raft.ErrLogNotFound) && index <= covered {
			continue
		}
		if err != nil || entry.Index != index || entry.Type > raft.LogConfiguration {
			return fmt.Errorf("entry %d is in neither the log nor a snapshot", index)
		}
		if entry.Type == raft.LogConfiguration {
			raft.DecodeConfiguration(entry.Data) // it panics on damage, which is better here than in Raft
		}
		if entry.Type == raft.LogCommand {
			var next command
			err := json.Unmarshal(entry.Data, &next)
			if err != nil || !next.mayFollow(previous) {
				return fmt.Errorf("entry %d is not a roster, or is older than the one before it", index)
			}
			previous = next
		}
		if err := entries.StoreLog(entry); err != nil {
			return err
		}
	}
	return nil
}

// A command is the part of a roster that can show damage to an entry, which has no checksum.
type command struct {
	Lineage struct {
		Started int64 `json:"started"`
	} `json:"lineage"`
	Revision uint64 `json:"revision"`
}

// mayFollow reports whether c can come after previous. Revisions have an order only within a lineage.
func (c command) mayFollow(previous command) bool {
	return c.Revision > 0 && (c.Lineage != previous.Lineage || c.Revision >= previous.Revision)
}

// checkSnapshots returns the last index that a snapshot covers. Raft's own store cannot
// do this: it writes when it opens, and passes over a snapshot that it cannot read.
func checkSnapshots(dir string) (covered uint64, err error) {
	snapshots, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return 0, trouble.Damaged(dir, err, remedy)
	}
	for _, snapshot := range snapshots {
		if !snapshot.IsDir() || strings.HasSuffix(snapshot.Name(), ".tmp") {
			continue
		}
		index, err := checkSnapshot(filepath.Join(dir, snapshot.Name()))
		if err != nil {
			return 0, err
		}
		covered = max(covered, index)
	}
	return covered, nil
}

func checkSnapshot(dir string) (index uint64, err error) {
	var meta struct {
		raft.SnapshotMeta
		CRC []byte
	}
	metaPath, statePath := filepath.Join(dir, "meta.json"), filepath.Join(dir, "state.bin")
	data, err := os.ReadFile(metaPath)
	if err == nil {
		err = json.Unmarshal(data, &meta)
	}
	if err == nil && (meta.ID != filepath.Base(dir) || meta.Version > raft.SnapshotVersionMax) {
		err = errors.New("it describes another snapshot")
	}
	if err != nil {
		return 0, trouble.Damaged(metaPath, err, remedy)
	}
	state, err := os.ReadFile(statePath)
	if err != nil {
		return 0, trouble.Damaged(statePath, err, remedy)
	}
	sum := crc64.New(crc64.MakeTable(crc64.ECMA))
	_, _ = sum.Write(state)
	if !bytes.Equal(sum.Sum(nil), meta.CRC) {
		return 0, trouble.Damaged(statePath, errors.New("its checksum is wrong"), remedy)
	}
	return meta.Index, nil
}

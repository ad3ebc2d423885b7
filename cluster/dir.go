package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/dcc-cache/dcc/cluster/internal/filelock"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/safefile"
	"github.com/dcc-cache/dcc/internal/trouble"
)

const (
	lockFile     = "lock"
	rosterFile   = "roster.json"
	rosterFormat = 1
	raftPrefix   = "raft-"

	rosterRemedy = "restore it or copy it from another member, or stop the node, run `dcc rekey` and join again"
)

var errInUse = errors.New("another dcc is using")

func lockDir(dir string) (*filelock.Lock, error) {
	err := os.MkdirAll(dir, 0o700)
	if errors.Is(err, syscall.ENOTDIR) {
		return nil, fmt.Errorf("cannot use the data folder (%w): choose another with --data", err)
	}
	if err != nil {
		return nil, trouble.Unwritable(dir, err)
	}
	lock, err := filelock.Acquire(filepath.Join(dir, lockFile))
	return lock, lockError(dir, err)
}

func lockError(dir string, err error) error {
	if errors.Is(err, filelock.ErrHeld) {
		return fmt.Errorf("%w %s: stop it, or give this one its own --data", errInUse, dir)
	}
	if err != nil {
		return trouble.Unwritable(filepath.Join(dir, lockFile), err)
	}
	return nil
}

// load returns a folder's key and roster, or neither if it has never had a member.
func load(dir string) (*identity, *roster.Roster, error) {
	r, rosterErr := loadRoster(dir)
	key, keyErr := loadIdentity(filepath.Join(dir, identityFile))
	for _, err := range []error{rosterErr, keyErr} {
		if err != nil && !trouble.Is(err) {
			return nil, nil, err
		}
	}
	if errors.Is(rosterErr, os.ErrNotExist) && errors.Is(keyErr, os.ErrNotExist) && len(logsIn(dir)) == 0 {
		return nil, nil, nil
	}
	if rosterErr != nil {
		return nil, nil, errors.Join(rosterErr, keyErr)
	}
	if keyErr == nil && key.isIn(r) {
		return key, r, nil
	}
	next, err := loadIdentity(filepath.Join(dir, nextIdentityFile))
	if err == nil && next.isIn(r) {
		// A crash came before the key had its proper name.
		return next, r, nil
	}
	if keyErr != nil {
		return nil, nil, keyErr
	}
	stranger := errors.New("its key is not in " + rosterFile)
	return nil, nil, trouble.Damaged(filepath.Join(dir, identityFile), stranger, "restore the two, or stop the node, run `dcc rekey` and join again")
}

func loadRoster(dir string) (*roster.Roster, error) {
	path := filepath.Join(dir, rosterFile)
	saved, err := trouble.Load[jsonrecord.Wrapped[*roster.Roster]](path, rosterFormat, rosterRemedy)
	if err != nil {
		return nil, err
	}
	r := saved.Record
	if err := r.Check(); err != nil {
		return nil, trouble.Damaged(path, err, rosterRemedy)
	}
	return r, nil
}

func saveRoster(dir string, r *roster.Roster) error {
	path := filepath.Join(dir, rosterFile)
	if err := safefile.Save(path, rosterFormat, jsonrecord.Wrap(r)); err != nil {
		return trouble.Unwritable(path, err)
	}
	return nil
}

// logDir returns the folder of the Raft log of a roster's lineage.
func logDir(dir string, r *roster.Roster) string {
	pin := r.Pin()
	return filepath.Join(dir, fmt.Sprintf("%s%x-%d-%x", raftPrefix, pin[:4], r.Lineage.Recoveries, r.Lineage.Founder))
}

// awaitsFirstLog reports whether a node has founded r's lineage, and has yet to run Raft for it.
func awaitsFirstLog(dir string, r *roster.Roster, id uint64) bool {
	return !hasLog(dir, r) && r.IsNewlyFoundedBy(id)
}

// hasLog reports whether dir may have a log of r's lineage.
func hasLog(dir string, r *roster.Roster) bool {
	_, err := os.Stat(logDir(dir, r))
	return !errors.Is(err, os.ErrNotExist)
}

// isLaterLog reports whether the log at path is of r's cluster, and has had more recoveries than r.
func isLaterLog(path string, r *roster.Roster) bool {
	var cluster []byte
	var recoveries uint64
	_, err := fmt.Sscanf(filepath.Base(path), raftPrefix+"%x-%d-", &cluster, &recoveries)
	pin := r.Pin()
	return err == nil && bytes.Equal(cluster, pin[:4]) && recoveries > r.Lineage.Recoveries
}

func logsIn(dir string) (logs []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), raftPrefix) {
			logs = append(logs, filepath.Join(dir, entry.Name()))
		}
	}
	return logs
}

// removeLogs removes the Raft logs in dir that a node with the roster r will never read. If r is nil, it removes all.
// A log with more recoveries stays, since r may have come from a backup, and the node may yet hear of that lineage.
func removeLogs(dir string, r *roster.Roster) (err error) {
	for _, log := range logsIn(dir) {
		needed := r != nil && (log == logDir(dir, r) || isLaterLog(log, r))
		if !needed {
			err = errors.Join(err, os.RemoveAll(log))
		}
	}
	return err
}

func forget(dir string) error {
	err := removeLogs(dir, nil)
	for _, name := range []string{rosterFile, identityFile, nextIdentityFile, attendanceFile, carryoverFile} {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
	}
	return err
}

package setup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/safefile"
)

// journalFormat is the latest. Each adds kinds of change that earlier releases cannot take back, and is written only for those.
const journalFormat = 3

var formatOfKind = map[kind]int{tomlTable: 2, mirrorList: 2, policyMembers: 3}

// A Journal is the changes that stand, oldest first. Each is saved before it is made.
type Journal struct {
	Entries []Entry `json:"entries"`
	// Folders were made for the changes, or for the journal.
	Folders []string `json:"folders"`

	path string
}

// An Entry is a change, with what it takes to undo it.
type Entry struct {
	Change
	Files []snapshot `json:"files"`
}

type snapshot struct {
	Path    string `json:"path"`
	Existed bool   `json:"existed"`
	Before  []byte `json:"before"`
	// After is the hash of what the change left. It is empty if a command was interrupted.
	After []byte `json:"after"`
}

func hashOf(path string) []byte {
	data, _ := os.ReadFile(path)
	return hash(data)
}

func hash(data []byte) []byte {
	sum := sha256.Sum256(data)
	return sum[:]
}

// OpenJournal reads the journal at path, which need not exist.
func OpenJournal(path string) (*Journal, error) {
	j, err := safefile.Load[Journal](path, journalFormat)
	j.path = path
	if errors.Is(err, os.ErrNotExist) {
		err = nil
	}
	return &j, err
}

// Has reports whether a change for a program stands.
func (j *Journal) Has(tool string) bool {
	return slices.ContainsFunc(j.Entries, func(e Entry) bool { return e.Tool == tool })
}

func (j *Journal) save() error {
	if err := j.makeFolder(filepath.Dir(j.path), 0o700); err != nil {
		return err
	}
	format := 1
	for _, e := range j.Entries {
		format = max(format, formatOfKind[e.Kind])
	}
	return safefile.Save(j.path, format, *j)
}

func (j *Journal) makeFolder(folder string, mode os.FileMode) error {
	if exists(folder) || folder == filepath.Dir(folder) {
		return nil
	}
	if err := j.makeFolder(filepath.Dir(folder), mode); err != nil {
		return err
	}
	j.Folders = append(j.Folders, folder)
	return errors.Join(os.Mkdir(folder, mode), os.Chmod(folder, mode)) // whatever the umask
}

// Apply makes a change. One that fails is taken back.
func (j *Journal) Apply(ctx context.Context, c Change) error {
	entry, paths, folder := Entry{Change: c}, append([]string{c.Path}, c.rewrites...), filepath.Dir(c.Path)
	if c.Kind == database {
		paths, folder = nil, c.Path
		for _, name := range databaseFiles {
			paths = append(paths, filepath.Join(folder, name))
		}
	}
	for _, path := range paths {
		before, err := os.ReadFile(path)
		if err != nil && (exists(path) || !errors.Is(err, os.ErrNotExist)) {
			return err
		}
		entry.Files = append(entry.Files, snapshot{Path: path, Existed: err == nil, Before: before})
	}
	if c.Kind != database {
		entry.Files[0].After = hash(c.content)
	}
	j.Entries = append(j.Entries, entry)
	if err := j.save(); err != nil {
		j.Entries = j.Entries[:len(j.Entries)-1]
		return fmt.Errorf("cannot keep what undoing would need: %w", err)
	}
	err := j.makeFolder(folder, 0o700|c.mode&0o044|c.mode&0o044>>2)
	if err == nil && c.Kind != database {
		// In place, so that a link, an owner and a mode all stay.
		err = os.WriteFile(c.Path, c.content, c.mode)
		if err == nil && !entry.Files[0].Existed {
			err = os.Chmod(c.Path, c.mode)
		}
	}
	if err == nil {
		err = run(ctx, c.Command)
	}
	if err != nil {
		if stuck := entry.restore(); stuck != nil {
			return fmt.Errorf("%w, and cannot be put back yet (%w): `dcc setup --undo` will do that", err, stuck)
		}
		j.Entries = j.Entries[:len(j.Entries)-1]
		return errors.Join(err, j.tidy())
	}
	for i := range entry.Files {
		entry.Files[i].After = hashOf(entry.Files[i].Path)
	}
	return j.save()
}

// untouched reports whether the files are as the change left them.
// One that a failed write left empty has nothing to keep.
func (e *Entry) untouched() bool {
	return !slices.ContainsFunc(e.Files, func(s snapshot) bool {
		data, err := os.ReadFile(s.Path)
		return !bytes.Equal(s.After, hash(data)) && (err != nil || len(data) > 0)
	})
}

func (e *Entry) restore() (err error) {
	for _, s := range e.Files {
		if now, _ := os.ReadFile(s.Path); s.Existed && (!exists(s.Path) || !bytes.Equal(now, s.Before)) {
			err = errors.Join(err, os.WriteFile(s.Path, s.Before, 0o600))
		} else if !s.Existed && exists(s.Path) {
			err = errors.Join(err, os.Remove(s.Path))
		}
	}
	return err
}

// Undo takes back the entry at an index. It restores a file exactly, unless that
// has changed since: then it takes out only its own part, and returns false.
func (j *Journal) Undo(ctx context.Context, index int) (exact bool, err error) {
	e := &j.Entries[index]
	folder := filepath.Dir(e.Files[0].Path)
	if err := errors.Join(checkClosed(folder), checkClosed(filepath.Dir(folder))); err != nil {
		return false, err
	}
	exact = e.Kind == ownFile || e.untouched()
	switch {
	case e.Kind == ownFile:
		own, rewritten := Entry{Files: e.Files[:1]}, Entry{Files: e.Files[1:]}
		asLeft := rewritten.untouched()
		if data, gone := os.ReadFile(e.Path); gone == nil && !own.untouched() {
			exact, err = false, os.WriteFile(e.Path+".bak", data, 0o600)
		}
		if err == nil {
			err = own.restore()
		}
		if err == nil {
			err = run(ctx, e.Reverse)
		}
		if err == nil && asLeft {
			err = rewritten.restore()
		}
	case exact:
		err = e.restore()
	case e.Kind == database:
		if list := append(slices.Clone(e.Reverse[:len(e.Reverse)-1]), "-L"); exists(e.Files[0].Path) && run(ctx, list) == nil {
			err = run(ctx, e.Reverse)
		}
	case exists(e.Path):
		err = e.takeOut()
	}
	if err != nil {
		return false, err
	}
	j.Entries = slices.Delete(j.Entries, index, index+1)
	return exact, j.tidy()
}

func (e *Entry) takeOut() error {
	data, err := os.ReadFile(e.Path)
	if err != nil {
		return err
	}
	switch e.Kind {
	case textLines:
		return os.WriteFile(e.Path, split(data).unset(e.Removed, e.Added).bytes(), 0o600)
	case tomlTable:
		return os.WriteFile(e.Path, split(data).withoutTable(e.Added[0]).bytes(), 0o600)
	case mirrorList, policyMembers:
		without := e.withoutPolicies
		if e.Kind == mirrorList {
			without = func(data []byte) ([]byte, error) { return removeMirror(data, e.Added[0]) }
		}
		edited, err := without(data)
		if err != nil {
			return fmt.Errorf("it is not valid JSON (%w): mend it, and run this again", err)
		}
		return os.WriteFile(e.Path, edited, 0o600)
	}
	edited, now, err := swapPreference(data, strings.Join(e.Removed, ""))
	if err != nil || now != e.Added[0] { // the user has chosen another since
		return err
	}
	return os.WriteFile(e.Path, edited, 0o600)
}

// tidy removes the folders that are empty again, and at last the journal.
func (j *Journal) tidy() error {
	if len(j.Entries) == 0 {
		if err := os.Remove(j.path); err != nil {
			return err
		}
	}
	for i, folder := range slices.Backward(slices.Clone(j.Folders)) {
		if os.Remove(folder) == nil {
			j.Folders = slices.Delete(j.Folders, i, i+1)
		}
	}
	if len(j.Entries) == 0 {
		return nil
	}
	return j.save()
}

package repoindex

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"hash/maphash"
	"path"
	"slices"
	"strings"
)

// A File is what an index says of one.
type File struct {
	SHA256 [sha256.Size]byte
	Size   int64
}

// An Index is an index of packages, as a top index lists it.
type Index struct {
	// Forms has its files, one for each compression.
	Forms []File
	path  string
}

// A Table is what one index says. It does not change once it is read.
type Table struct {
	format format
	// entries is sorted by key. A key is the hash of a path, under a seed that no origin knows.
	entries []entry
	seed    maphash.Seed
	indexes []Index
}

type entry struct {
	key uint64
	File
}

// Find returns what the index says of a path from the root. It reports false if that is nothing, or two different things.
func (t *Table) Find(fromRoot string) (File, bool) {
	key := maphash.String(t.seed, fromRoot)
	first, found := slices.BinarySearchFunc(t.entries, key, func(e entry, key uint64) int { return cmp.Compare(e.key, key) })
	if !found {
		return File{}, false
	}
	file := t.entries[first].File
	for _, other := range t.entries[first+1:] {
		if other.key != key {
			break
		}
		if other.File != file {
			return File{}, false
		}
	}
	return file, true
}

// IndexesFor returns the further indexes that could list a package, whose path is from the root.
func (t *Table) IndexesFor(fromRoot string) (indexes []Index) {
	for _, index := range t.indexes {
		if t.format.mayList(index.path, fromRoot) {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

// Len returns the number of files.
func (t *Table) Len() int { return len(t.entries) }

// A record is one file as an index has written it.
type record struct {
	path, sha256 string
	size         int64
}

// parse reports false unless the record has a size, a SHA-256, and a path that stays under the root.
func (r record) parse() (fromRoot string, file File, ok bool) {
	leavesRoot := strings.HasPrefix(r.path, "/") || strings.Contains(r.path, "://") || leadsUpwards(r.path)
	if r.path == "" || len(r.path) > maxPath || leavesRoot || r.size <= 0 || len(r.sha256) != 2*sha256.Size {
		return "", File{}, false
	}
	_, err := hex.Decode(file.SHA256[:], []byte(r.sha256))
	file.Size = r.size
	return path.Clean(r.path), file, err == nil
}

// add passes over a record that proves nothing.
func (t *Table) add(r record) error {
	fromRoot, file, ok := r.parse()
	if !ok {
		return nil
	}
	if len(t.entries) == maxFiles {
		return errTooLarge
	}
	t.entries = append(t.entries, entry{maphash.String(t.seed, fromRoot), file})
	return nil
}

// addIndex notes a record as one form of the index with that path.
func (t *Table) addIndex(indexPath string, r record) {
	_, file, ok := r.parse()
	if !ok {
		return
	}
	i := slices.IndexFunc(t.indexes, func(index Index) bool { return index.path == indexPath })
	switch {
	case i < 0 && len(t.indexes) < maxIndexes:
		t.indexes = append(t.indexes, Index{Forms: []File{file}, path: indexPath})
	case i >= 0 && len(t.indexes[i].Forms) < maxForms:
		t.indexes[i].Forms = append(t.indexes[i].Forms, file)
	}
}

// seal makes the table ready for Find, and gives back the room that it has grown by.
func (t *Table) seal() {
	slices.SortFunc(t.entries, func(a, b entry) int { return cmp.Compare(a.key, b.key) })
	t.entries = slices.Clone(t.entries)
}

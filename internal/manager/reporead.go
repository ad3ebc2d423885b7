package manager

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/repoindex"
)

// This file finds the body of an index in the cluster, and has it read onto the node's shelf.

// missingFor is how long an index that the cluster lacks is not looked for again.
const missingFor = 10 * time.Second

// findPackageIndex returns the reading of an index, or nil if the cluster has it in none of its forms.
func (r *request) findPackageIndex(ctx context.Context, path repoindex.Path, index repoindex.Index) *repoindex.Reading {
	m := r.m
	for _, form := range index.Forms {
		reading := m.indexes.shelf.Get(keyOfIndex(path, form.SHA256))
		if reading != nil {
			return reading
		}
	}
	for _, form := range index.Forms {
		name := r.newHashName(sha256Hash(form.SHA256[:]), false)
		sought := fmt.Sprint(name.key.text, " ", name.origin)
		if ctx.Err() != nil || m.indexes.missing.has(sought) {
			continue
		}
		listing := r.glanceAt(name)
		if listing != nil {
			return m.readPackageIndex(path, form.SHA256, listing)
		}
		m.indexes.missing.add(sought)
	}
	return nil
}

// keyOfIndex returns the key on the shelf of an index of packages, which is the same for all mirrors.
func keyOfIndex(path repoindex.Path, sum [sha256.Size]byte) string {
	return fmt.Sprintf("%s %x", path.Format(), sum)
}

// readPackageIndex has a body read that should have that hash. path is any of its repository's. It closes doc, which may be nil.
func (m *Manager) readPackageIndex(path repoindex.Path, sum [sha256.Size]byte, doc *gdo.Document) *repoindex.Reading {
	if doc == nil {
		return nil
	}
	return m.startReading(keyOfIndex(path, sum), doc, sum[:], path.ReadPackages)
}

// An indexParser makes a table of an index.
type indexParser func(context.Context, io.Reader) (*repoindex.Table, error)

// startReading has an index read in the background, unless the shelf has it. sum may be nil. It closes doc.
func (m *Manager) startReading(shelfKey string, doc *gdo.Document, sum []byte, parse indexParser) *repoindex.Reading {
	reading, isNew := m.indexes.shelf.Get(shelfKey), false
	if reading == nil {
		reading, isNew = m.indexes.shelf.Add(shelfKey)
	}
	if !isNew {
		doc.Close()
		return reading
	}
	m.spawn(func() {
		defer doc.Close()
		err := reading.Run(m.ctx, func(ctx context.Context) (*repoindex.Table, error) { return readIndex(ctx, doc, sum, parse) })
		switch {
		case errors.Is(err, errWrongIndex):
			m.noteSetback(wrongHash, nil)
			m.dropListings(&hashName{key: keyOfHash(sha256Hash(sum)), local: doc.Local()})
		case err != nil:
			m.noteSetback(indexUnreadable, err)
		}
	})
	return reading
}

var errWrongIndex = errors.New("the body does not have the hash that it is listed under")

// readIndex parses a body, and checks the very bytes that it has parsed against sum, unless that is nil.
func readIndex(ctx context.Context, doc *gdo.Document, sum []byte, parse indexParser) (*repoindex.Table, error) {
	body, err := doc.Body.NewReader(ctx, 0, -1)
	if err != nil {
		return nil, errors.Join(repoindex.ErrUnavailable, err)
	}
	defer func() { _ = body.Close() }()
	source := &summingReader{source: body, hash: sha256.New()}
	table, parseErr := parse(ctx, source)
	if parseErr != nil && ctx.Err() != nil { // It would take as long again.
		return nil, parseErr
	}
	_, err = io.Copy(io.Discard, source)
	if err != nil {
		return nil, errors.Join(repoindex.ErrUnavailable, err)
	}
	if sum != nil && !bytes.Equal(source.hash.Sum(nil), sum) {
		return nil, errors.Join(repoindex.ErrUnavailable, errWrongIndex)
	}
	return table, parseErr
}

// missingIndexes remembers for a moment which indexes the cluster lacks. A top index names many that no client has asked for.
type missingIndexes struct {
	mu    sync.Mutex
	keys  map[string]bool
	since time.Time
}

func (m *missingIndexes) add(key string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.keys == nil || time.Since(m.since) >= missingFor {
		m.keys = map[string]bool{}
		m.since = time.Now()
	}
	m.keys[key] = true
}

func (m *missingIndexes) has(key string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.keys[key] && time.Since(m.since) < missingFor
}

func (m *missingIndexes) clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.keys = nil
}

package manager

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/repoindex"
)

// This file learns the hash of a file that the cluster lacks from the indexes of that file's own repository.
// byhash.go then answers as for a hash in the URL.
//
// The proof starts at a top index of the request's own origin, which repotop.go finds. If that names further indexes,
// it gives their hashes, so any body with such a hash will do, from whichever mirror or peer. None of those
// is fetched for a proof. The origin confirms that the top index is still its latest, in repoconfirm.go.

const (
	// A request waits for a proof for as long as its file would take at waitingRate, but within these bounds.
	// A reading that it has begun goes on, for the next request.
	minProofTime, maxProofTime = 500 * time.Millisecond, 5 * time.Second
	waitingRate                = 8 << 20
	// maxIndexesTried bounds the further indexes of one top index that one request looks for.
	maxIndexesTried = 16
	// missingFor is how long an index that the cluster lacks is not looked for again.
	missingFor = 10 * time.Second
)

// repositoryIndexes is what a node remembers of indexes. Its zero value is ready for use.
type repositoryIndexes struct {
	shelf   repoindex.Shelf
	missing missingIndexes
	// superseded has the versions of top indexes that their origins have disowned, and asked the URLs of those that the node has fetched.
	superseded, asked recentKeys
}

// findByIndex is findByURLHash for a file whose hash is in an index.
func findByIndex(x *exchange) bool {
	r, byHash := &x.request, &x.lookup.byHash
	path := r.repositoryPath()
	if path.Role == repoindex.Unrelated || path.Role == repoindex.TopIndex || r.Personal || x.origin.hasSentEarly() {
		return false
	}
	var proof *indexProof
	if path.Role == repoindex.Package {
		proof = r.provePackage(path)
	} else {
		ctx, cancel := context.WithTimeout(r.context(), minProofTime)
		defer cancel()
		proof = r.prove(ctx, path, nil)
	}
	if proof == nil || proof.Size < minListed {
		return false
	}
	name := r.newHashName(sha256Hash(proof.SHA256[:]), false)
	if !byHash.find(r, name, false) {
		byHash.name = nil // The reply may yet give a hash.
		return false
	}
	byHash.proof = proof
	proof.startConfirming(r)
	return true
}

// provePackage is prove, if the cluster has a package of the same name. Otherwise it looks at no index.
func (r *request) provePackage(path repoindex.Path) *indexProof {
	namesake, size := r.findNamesake(path)
	if namesake == nil {
		return nil
	}
	downloadTime := time.Duration(size/waitingRate) * time.Second
	ctx, cancel := context.WithTimeout(r.context(), min(max(downloadTime, minProofTime), maxProofTime))
	defer cancel()
	proof := r.prove(ctx, path, nil)
	if proof != nil {
		return proof
	}
	fetched := r.fetchTopIndexes(ctx, path, namesake)
	if len(fetched) == 0 {
		return nil
	}
	return r.prove(ctx, path, fetched)
}

// findNamesake returns the URL and the size of a package in the cluster that has the same name, or nil.
func (r *request) findNamesake(path repoindex.Path) (namesake *url.URL, size int64) {
	var lookup hashLookup
	defer lookup.close()
	found := lookup.find(r, r.newHashName(policy.StrongHash{}, false).ofPackage(path), false)
	if !found {
		return nil, 0
	}
	var head httpcache.Stored
	err := head.Decode(lookup.listing.Head)
	if err != nil {
		return nil, 0
	}
	namesake, _ = url.Parse(head.Fields.Get(locationField))
	return namesake, lookup.listing.Body.Size()
}

// prove returns what the likeliest repository that knows a file says of it, or nil. unlisted has top indexes that have only just come.
func (r *request) prove(ctx context.Context, path repoindex.Path, unlisted []listedTopIndex) *indexProof {
	for _, repository := range path.Repositories() {
		listed := r.listedTopIndexes(ctx, r.raw.URL, repository)
		for _, top := range unlisted {
			listed = addTopIndex(listed, top, repository)
		}
		proof, agreed := r.proveBy(ctx, listed, path, path.From(repository))
		if !agreed {
			return nil
		}
		if len(proof.tops) > 0 {
			return proof
		}
	}
	return nil
}

// proveBy asks all the top indexes of one repository. It reports false if two disagree, since the origin has only one such file.
func (r *request) proveBy(ctx context.Context, listed []listedTopIndex, path repoindex.Path, fromRoot string) (proof *indexProof, agreed bool) {
	proof = &indexProof{}
	for _, one := range listed {
		top := r.openTopIndex(ctx, one)
		if top == nil {
			continue
		}
		file, known := r.lookUpFile(ctx, top, path, fromRoot)
		if !known {
			continue
		}
		if len(proof.tops) > 0 && file != proof.File {
			return nil, false
		}
		proof.File = file
		proof.tops = append(proof.tops, top)
	}
	slices.SortStableFunc(proof.tops, func(a, b *topIndex) int { return b.date.Compare(a.date) })
	return proof, true
}

// lookUpFile returns what a top index, or an index that it names, says of a file.
func (r *request) lookUpFile(ctx context.Context, top *topIndex, path repoindex.Path, fromRoot string) (repoindex.File, bool) {
	table := top.reading.Wait(ctx)
	if table == nil {
		return repoindex.File{}, false
	}
	file, listed := table.Find(fromRoot)
	if listed || path.Role != repoindex.Package {
		return file, listed
	}
	indexes := table.IndexesFor(fromRoot)
	for _, index := range indexes[:min(len(indexes), maxIndexesTried)] {
		packages := r.findPackageIndex(ctx, path, index).Wait(ctx)
		if packages == nil {
			continue
		}
		file, listed = packages.Find(fromRoot)
		if listed {
			break
		}
	}
	return file, listed
}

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
		var lookup hashLookup
		found := lookup.find(r, name, false)
		if found {
			return m.readPackageIndex(path, form.SHA256, lookup.listing)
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

package manager

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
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
// The proof starts at a top index that is stored under the request's own origin. If that names further indexes,
// it gives their hashes, so any body with such a hash will do, from whichever mirror or peer. No index is fetched
// for a proof. The origin only confirms that the top index is still its latest, in repoconfirm.go.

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
	// superseded has the versions of top indexes that their origins have disowned.
	superseded recentKeys
}

// findByIndex is findByURLHash for a file whose hash is in an index.
func findByIndex(x *exchange) bool {
	r, byHash := &x.request, &x.lookup.byHash
	path := r.repositoryPath()
	if path.Role == repoindex.Unrelated || path.Role == repoindex.TopIndex || r.Personal || x.origin.hasSentEarly() {
		return false
	}
	patience := minProofTime
	if path.Role == repoindex.Package {
		size, found := r.findNamesake(path)
		if !found {
			return false
		}
		patience = min(max(time.Duration(size/(waitingRate/1000))*time.Millisecond, minProofTime), maxProofTime)
	}
	ctx, cancel := context.WithTimeout(r.context(), patience)
	defer cancel()
	proof := r.prove(ctx, path)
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

// findNamesake reports whether the cluster has a package of the same name, and returns its size.
func (r *request) findNamesake(path repoindex.Path) (size int64, found bool) {
	var lookup hashLookup
	defer lookup.close()
	found = lookup.find(r, r.newHashName(policy.StrongHash{}, false).ofPackage(path), false)
	if !found {
		return 0, false
	}
	return lookup.listing.Body.Size(), true
}

// prove returns what the nearest repository that knows a file says of it, or nil.
func (r *request) prove(ctx context.Context, path repoindex.Path) *indexProof {
	for _, repository := range path.Repositories() {
		proof := &indexProof{}
		for _, top := range r.topIndexesOf(ctx, repository) {
			file, listed := r.lookUpFile(ctx, top, path, path.From(repository))
			if !listed {
				continue
			}
			if len(proof.tops) > 0 && file != proof.File {
				return nil // Two suites disagree, and the origin has only one such file.
			}
			proof.File = file
			proof.tops = append(proof.tops, top)
		}
		if len(proof.tops) > 0 {
			slices.SortStableFunc(proof.tops, func(a, b *topIndex) int { return b.date.Compare(a.date) })
			return proof
		}
	}
	return nil
}

// A topIndex is one stored version of a repository's top index.
type topIndex struct {
	// get is a request for it, with the fields of the request that wants the proof.
	get *http.Request
	// version is its key on the shelf.
	version string
	reading *repoindex.Reading

	stored httpcache.Stored
	size   int64
	// date is when the origin sent it, if that is known. sum is its SHA-256, if it is small.
	date time.Time
	sum  []byte
}

// topIndexesOf returns the stored top indexes of a repository at the request's origin, and has them read.
func (r *request) topIndexesOf(ctx context.Context, repository repoindex.Repository) (tops []*topIndex) {
	var targets []string
	search := r.m.config.Directory.Search(queryForTopIndex(r.keyOfRepository(repository), "", r.isLocalOrigin()), nil)
	for listing := search.Next(ctx); listing != nil; listing = search.Next(ctx) {
		var head httpcache.Stored
		err := head.Decode(listing.Head)
		listing.Close()
		if err == nil && !slices.Contains(targets, head.Selector) {
			targets = append(targets, head.Selector)
		}
	}
	search.Close()
	for _, target := range targets {
		path := repoindex.Locate(target)
		if path.Role != repoindex.TopIndex || path.Repositories()[0] != repository { // A peer can list anything.
			continue
		}
		top := r.openTopIndex(ctx, target, path)
		if top != nil {
			tops = append(tops, top)
		}
	}
	return tops
}

// openTopIndex returns nil unless the cluster has a copy, however stale, that can start a proof.
// At a node that distrusts its peers, the directory offers only what that node has fetched itself.
func (r *request) openTopIndex(ctx context.Context, target string, path repoindex.Path) *topIndex {
	m := r.m
	top := &topIndex{get: r.again(anonymous(r.Header))}
	top.get.RequestURI = target
	top.get.URL.RawPath = target
	top.get.URL.Path, _ = url.PathUnescape(target) // Locate has done so too.
	variant := func(selector string) uint64 { return m.secret.variant(selector, top.get.Header) }
	query := &gdo.Query{URL: m.keyOf(r.raw.URL.Scheme, r.raw.URL.Host, target).text, Variant: variant, Local: r.isLocalOrigin(), Alone: true, Sparse: true}
	search := m.config.Directory.Search(query, nil)
	doc := search.Next(ctx)
	search.Close()
	if doc == nil {
		return nil
	}
	top.version = fmt.Sprint(query.URL, " ", doc.Body.Addr())
	err := top.stored.Decode(doc.Head)
	isSound := err == nil && top.stored.Status == http.StatusOK && !top.stored.Fragment.Exists() && len(top.stored.Witnesses) == 0
	if !isSound || doc.Behind || m.indexes.superseded.has(top.version) {
		doc.Close()
		return nil
	}
	top.size = doc.Body.Size()
	top.date, _ = httpcache.ParseDate(top.stored.Fields.Get("Date"), time.Now())
	if body, isSmall := doc.Body.Bytes(); isSmall {
		sum := sha256.Sum256(body)
		top.sum = sum[:]
	}
	top.reading = m.startReading(top.version, doc, nil, path.ReadTop)
	return top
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

package manager

import (
	"context"
	"net/url"
	"slices"
	"time"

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
	// A reading that it has begun goes on, and the next request waits that much less for it.
	minProofTime, maxProofTime = 500 * time.Millisecond, 5 * time.Second
	waitingRate                = 8 << 20
	// maxIndexesTried bounds the further indexes of one top index that one request looks for.
	maxIndexesTried = 16
)

// repositoryIndexes is what a node remembers of indexes. Its zero value is ready for use.
type repositoryIndexes struct {
	shelf   repoindex.Shelf
	missing missingIndexes
	vain    vainProofs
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
	if r.m.indexes.vain.isPaused(r.originVariant()) {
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
	if proof == nil || proof.Size < minListed || !proof.canBeConfirmed() {
		return false
	}
	name := r.newHashName(sha256Hash(proof.SHA256[:]), false)
	if !byHash.findForName(r, name) {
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
	listing := r.glanceAt(r.newHashName(policy.StrongHash{}, false).ofPackage(path))
	if listing == nil {
		return nil, 0
	}
	defer listing.Close()
	var head httpcache.Stored
	err := head.Decode(listing.Head)
	if err != nil {
		return nil, 0
	}
	namesake, _ = url.Parse(head.Fields.Get(locationField))
	return namesake, listing.Body.Size()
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

package registry

import (
	"encoding/hex"
	"net/url"
	"regexp"
	"strings"

	"github.com/dcc-cache/dcc/internal/policy"
)

// A kind is one of the things that a client can pull.
type kind uint8

const (
	manifestByTag kind = iota
	manifestByDigest
	blob
	tagList
)

// A reference names one document of a registry.
type reference struct {
	repository string
	kind       kind
	// tag or digest is set, as the kind says.
	tag    string
	digest digest
	// page is the query that chooses a part of a list of tags.
	page string
}

// The grammar is that of the OCI distribution specification.
var (
	pullPath          = regexp.MustCompile(`^/v2/(.+)/(manifests|blobs|tags)/([^/]+)$`)
	repositoryPattern = regexp.MustCompile(`^[a-z0-9]+((\.|_|__|-+)[a-z0-9]+)*(/[a-z0-9]+((\.|_|__|-+)[a-z0-9]+)*)*$`)
	tagPattern        = regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9._-]{0,127}$`)
	digestPattern     = regexp.MustCompile(`^(sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$`)
)

const maxRepository = 512

// parseReference reports false for a URL that is no part of a pull.
func parseReference(target *url.URL) (reference, bool) {
	parts := pullPath.FindStringSubmatch(target.Path)
	if parts == nil || len(parts[1]) > maxRepository || !repositoryPattern.MatchString(parts[1]) {
		return reference{}, false
	}
	ref, section, last := reference{repository: parts[1]}, parts[2], parts[3]
	switch {
	case section == "blobs" && digest(last).isValid():
		ref.kind, ref.digest = blob, digest(last)
	case section == "manifests" && digest(last).isValid():
		ref.kind, ref.digest = manifestByDigest, digest(last)
	case section == "manifests" && tagPattern.MatchString(last):
		ref.kind, ref.tag = manifestByTag, last
	case section == "tags" && last == "list":
		ref.kind, ref.page = tagList, pageOf(target.Query())
	default:
		return reference{}, false
	}
	return ref, true
}

// pageOf keeps the parameters with which a client pages through a list. Quay has one of its own.
func pageOf(query url.Values) string {
	page := url.Values{}
	for _, name := range [...]string{"n", "last", "next_page"} {
		if query.Has(name) {
			page.Set(name, query.Get(name))
		}
	}
	return page.Encode()
}

func (r reference) path() string {
	start := "/v2/" + r.repository
	switch r.kind {
	case manifestByTag:
		return start + "/manifests/" + r.tag
	case manifestByDigest:
		return start + "/manifests/" + string(r.digest)
	case blob:
		return start + "/blobs/" + string(r.digest)
	}
	return start + "/tags/list"
}

// A digest is an algorithm, a colon and a sum.
type digest string

func (d digest) isValid() bool { return digestPattern.MatchString(string(d)) }

func (d digest) hex() string {
	_, sum, _ := strings.Cut(string(d), ":")
	return sum
}

// hash has no sum if the digest is empty.
func (d digest) hash() policy.StrongHash {
	if d == "" {
		return policy.StrongHash{}
	}
	algorithm, _, _ := strings.Cut(string(d), ":")
	sum, _ := hex.DecodeString(d.hex()) // It is valid.
	return policy.StrongHash{Algorithm: policy.Algorithm(algorithm), Sum: sum}
}

// isOf reports whether a body has the digest, which must be valid.
func (d digest) isOf(body []byte) bool {
	h := d.hash().New()
	h.Write(body)
	return hex.EncodeToString(h.Sum(nil)) == d.hex()
}

// entityTag returns the validator of the document with this digest.
func (d digest) entityTag() string { return `"` + string(d) + `"` }

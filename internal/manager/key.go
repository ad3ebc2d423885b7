package manager

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
)

// A key is the name that a document is stored under.
type key struct {
	text string
	kind keyKind
}

type keyKind uint8

const (
	// plainURL is the normalised URL.
	plainURL keyKind = iota
	// sharedURL is the URL at the origin, which all of its aliases share.
	sharedURL
	// hashedQuery has a keyed hash in place of a query that holds a secret.
	hashedQuery
	// withoutSignature leaves a signature out, so the origin must approve each use.
	withoutSignature
	// presigned leaves out a signature of a well-known scheme, so the origin must approve each new one.
	presigned
	// behindLogin is for requests with credentials, so the origin must approve each use.
	behindLogin
	// bodyHash is the hash of a body, under which that is listed for other names to find.
	bodyHash
	// memo is for a note about a URL, which answers no GET.
	memo
)

// The text of a key that is no URL has one of these. No request target has a space, so it cannot be another URL's key.
const (
	hashedQueryMark      = "? "
	withoutSignatureMark = " signed"
	loginMark            = " login"
	presignedMark        = " presigned"
	probeMark            = " head"
	latestMark           = " latest"
)

// keyFromText returns the key that the directory knows by that text.
func keyFromText(text string) key {
	switch {
	case strings.HasPrefix(text, gdo.HashPrefix):
		return key{text, bodyHash}
	case strings.HasSuffix(text, probeMark), strings.HasSuffix(text, latestMark):
		return key{text, memo}
	case strings.HasSuffix(text, presignedMark):
		return key{text, presigned}
	case strings.HasSuffix(text, loginMark):
		return key{text, behindLogin}
	case strings.HasSuffix(text, withoutSignatureMark):
		return key{text, withoutSignature}
	case strings.Contains(text, hashedQueryMark):
		return key{text, hashedQuery}
	}
	return key{text, plainURL}
}

// isURL reports whether the key is enough to ask for the document again.
func (k key) isURL() bool { return k.kind == plainURL || k.kind == sharedURL }

// url returns the key as a URL, or nil if it is none.
func (k key) url() *url.URL {
	target, err := url.Parse(k.text)
	if err != nil || !k.isURL() {
		return nil
	}
	return target
}

// keyOf returns the key of a URL. target is its path and query.
func (m *Manager) keyOf(scheme, host, target string) key {
	rules := m.policy.Load()
	host = policy.NormalHost(scheme, host)
	if shared := rules.Fold(scheme, host, target); shared != "" {
		return key{shared, sharedURL}
	}
	path, query, _ := strings.Cut(target, "?")
	if query == "" {
		return key{scheme + "://" + host + target, plainURL}
	}
	name, _, err := net.SplitHostPort(host)
	if err != nil {
		name = host
	}
	query, hadSignature := rules.Unsigned(name, path, query)
	isPresigned := false
	if !hadSignature {
		query, isPresigned = withoutKnownSignature(query)
	}
	k := m.keyOfQuery(scheme+"://"+host+path, query)
	if hadSignature {
		k = key{k.text + withoutSignatureMark, withoutSignature}
	}
	if isPresigned {
		k = key{k.text + presignedMark, presigned}
	}
	return k
}

// keyOfQuery returns the key of a normalised URL, of which address is all before the query.
func (m *Manager) keyOfQuery(address, query string) key {
	if !policy.IsSigned(query) {
		return key{address + "?" + query, plainURL}
	}
	sum := m.secret.hash([]byte(query))
	return key{address + hashedQueryMark + hex.EncodeToString(sum[:16]), hashedQuery}
}

// keyOfHash returns the key of a body's hash listings.
func keyOfHash(h policy.StrongHash) key {
	return key{gdo.HashPrefix + string(h.Algorithm) + ":" + hex.EncodeToString(h.Sum), bodyHash}
}

// A secret keys the hashes of what must not reach a peer or the disk as it is.
type secret []byte

func (s secret) hash(data []byte) [sha256.Size]byte {
	var buf [256]byte
	return sha256.Sum256(append(append(buf[:0], s...), data...))
}

func (s secret) number(data []byte) uint64 {
	sum := s.hash(data)
	return binary.LittleEndian.Uint64(sum[:])
}

// variant hashes the request fields that selector names.
func (s secret) variant(selector string, h http.Header) uint64 {
	if selector == "" {
		return 0
	}
	var buf [192]byte
	return s.number(httpcache.AppendVariant(buf[:0], selector, h))
}

package policy

import (
	"encoding/base64"
	"encoding/hex"
	"hash"
	"net/http"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// An Algorithm is the name of a hash function, as a group in a rule's path has it.
type Algorithm string

const (
	sha256Name     Algorithm = "sha256"
	sha512Name     Algorithm = "sha512"
	blake2b256Name Algorithm = "blake2b256"
)

// A StrongHash is one that nobody can find two bodies for.
type StrongHash struct {
	Algorithm Algorithm
	Sum       []byte
}

// New returns the hash's function.
func (h StrongHash) New() hash.Hash { return hashes[h.Algorithm]() }

// StrongHash returns the hash in the URL, if it has one that is strong.
func (v Verdict) StrongHash() (StrongHash, bool) {
	strong := v.Algorithm == sha256Name || v.Algorithm == sha512Name || v.Algorithm == blake2b256Name
	return StrongHash{v.Algorithm, v.Sum}, strong
}

// A digestField is a way in which origins give the hash of a body.
type digestField struct {
	name      string
	algorithm Algorithm
	// before and after enclose the sum in one member of the field's list. The case of before does not matter.
	before, after string
	decode        func(string) ([]byte, error)
}

// digestFields has SHA-256 first, so that origins which give several hashes agree on one.
var digestFields = []digestField{
	{"Repr-Digest", sha256Name, "sha-256=:", ":", decodeBase64},    // RFC 9530 §3
	{"Content-Digest", sha256Name, "sha-256=:", ":", decodeBase64}, // RFC 9530 §2
	{"Digest", sha256Name, "sha-256=", "", decodeBase64},           // RFC 3230 and RFC 5843
	{"Docker-Content-Digest", sha256Name, "sha256:", "", hex.DecodeString},
	{"X-Checksum-Sha256", sha256Name, "", "", hex.DecodeString}, // Artifactory
	{"X-Amz-Checksum-Sha256", sha256Name, "", "", decodeAmazon},
	{"Repr-Digest", sha512Name, "sha-512=:", ":", decodeBase64},
	{"Content-Digest", sha512Name, "sha-512=:", ":", decodeBase64},
	{"Digest", sha512Name, "sha-512=", "", decodeBase64},
	{"Docker-Content-Digest", sha512Name, "sha512:", "", hex.DecodeString},
	{"X-Checksum-Sha512", sha512Name, "", "", hex.DecodeString},
}

func decodeBase64(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
}

// decodeAmazon fails for the checksum of a multipart upload, which ends in "-" and the number of parts.
func decodeAmazon(text string) ([]byte, error) { return base64.StdEncoding.DecodeString(text) }

// HashOfReply returns the strong hash that the fields of a 200 give for its body. It is only the origin's claim.
//
// It reports false for an encoded body, since some fields cover the encoded bytes and some the decoded ones,
// and a server that compresses for another leaves them all as they were. It also does if the fields disagree.
func HashOfReply(h http.Header) (found StrongHash, ok bool) {
	if coding := h.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return StrongHash{}, false
	}
	for _, field := range digestFields {
		isComposite := field.name == "X-Amz-Checksum-Sha256" && strings.EqualFold(h.Get("X-Amz-Checksum-Type"), "composite")
		if h[field.name] == nil || isComposite || ok && field.algorithm != found.Algorithm {
			continue
		}
		for member := range httpcache.Elements(h[field.name]...) {
			sum := field.sumIn(member)
			if sum == nil {
				continue
			}
			if ok && string(sum) != string(found.Sum) {
				return StrongHash{}, false
			}
			found, ok = StrongHash{field.algorithm, sum}, true
		}
	}
	return found, ok
}

// sumIn returns nil if a member of the field has no sum of the field's algorithm.
func (f digestField) sumIn(member string) []byte {
	member, _, _ = strings.Cut(member, ";") // A structured field may have parameters.
	if len(member) < len(f.before) || !strings.EqualFold(member[:len(f.before)], f.before) {
		return nil
	}
	text, enclosed := strings.CutSuffix(member[len(f.before):], f.after)
	sum, err := f.decode(text)
	if !enclosed || err != nil || len(sum) != hashes[f.algorithm]().Size() {
		return nil
	}
	return sum
}

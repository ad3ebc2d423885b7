package policy

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"strings"
	"testing"
)

func headerOf(lines string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(lines, "\n") {
		name, value, _ := strings.Cut(line, ": ")
		h.Add(name, value)
	}
	return h
}

func TestHashOfReply(t *testing.T) {
	short, long, other := sha256.Sum256([]byte("body")), sha512.Sum512([]byte("body")), sha256.Sum256(nil)
	sums := strings.NewReplacer(
		"HEX256", hex.EncodeToString(short[:]), "HEX512", hex.EncodeToString(long[:]), "OTHER", hex.EncodeToString(other[:]),
		"BASE256", base64.StdEncoding.EncodeToString(short[:]), "BASE512", base64.StdEncoding.EncodeToString(long[:]),
	)
	for fields, want := range map[string]string{
		"Repr-Digest: sha-512=:BASE512:, sha-256=:BASE256:":              "sha256 HEX256",
		"Content-Digest: sha-512=:BASE512:;a=1":                          "sha512 HEX512",
		"Digest: MD5=HUXZLQLMuI/KZ5KDcJPcOA==,SHA-256=BASE256":           "sha256 HEX256",
		"Docker-Content-Digest: sha256:HEX256":                           "sha256 HEX256",
		"X-Checksum-Sha256: HEX256\nDigest: sha-256=BASE256":             "sha256 HEX256",
		"X-Amz-Checksum-Sha256: BASE256":                                 "sha256 HEX256",
		"X-Amz-Checksum-Sha256: BASE256-3":                               "",
		"X-Amz-Checksum-Sha256: BASE256\nX-Amz-Checksum-Type: COMPOSITE": "",
		"Repr-Digest: sha-256=:BASE256:\nContent-Encoding: gzip":         "",
		"Repr-Digest: sha-256=:BASE256:\nX-Checksum-Sha256: OTHER":       "",
		"Repr-Digest: sha-256=:BASE512:":                                 "",
		"Repr-Digest: sha-256=BASE256":                                   "",
		"Digest: SHA=thvDyvhfIqlvFe+A9MYgxAfm1q5=":                       "",
	} {
		got := ""
		if h, ok := HashOfReply(headerOf(sums.Replace(fields))); ok {
			got = string(h.Algorithm) + " " + hex.EncodeToString(h.Sum)
		}
		if got != sums.Replace(want) {
			t.Errorf("%q gives %q, want %q", fields, got, want)
		}
	}
}

func TestOnlySomeHashesInURLsAreStrong(t *testing.T) {
	p, err := New(nil)
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]bool{
		"/by-hash/MD5Sum/" + strings.Repeat("a", 32):           false,
		"/by-hash/SHA1/" + strings.Repeat("a", 40):             false,
		"/by-hash/SHA256/" + strings.Repeat("a", 64):           true,
		"/packages/aa/aa/" + strings.Repeat("a", 60) + "/a.gz": true,
	} {
		if _, strong := p.Match(Subject{Path: path}).StrongHash(); strong != want {
			t.Errorf("%s has a strong hash: %v", path, strong)
		}
	}
}

func FuzzHashOfReply(f *testing.F) {
	f.Add("Repr-Digest: sha-256=:X48E9qOokqqrvdts8nOJRJN3OWDUoyWxBf7kbu9DBPE=:\nDigest: sha-512=")
	f.Add("Docker-Content-Digest: sha256:" + strings.Repeat("a", 64))
	f.Fuzz(func(t *testing.T, fields string) {
		h, ok := HashOfReply(headerOf(fields))
		if ok && len(h.Sum) != h.New().Size() {
			t.Errorf("a %s has %d bytes", h.Algorithm, len(h.Sum))
		}
	})
}

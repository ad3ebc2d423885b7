package ca

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"math/big"
	"time"
)

// Schannel, the TLS of Windows' curl, git and cargo, refuses a certificate unless it can look it up in a revocation list.
// The authority never revokes one, so its list is empty.

const (
	// RevocationFolder is how every authority's RevocationPath starts.
	RevocationFolder = "/ca/"

	listLifetime = 7 * day
)

// RevocationPath is the path at which a node serves RevocationList.
// It differs for each authority, because Windows keeps a list by its URL.
func (a *Authority) RevocationPath() string {
	return RevocationFolder + hex.EncodeToString(a.root.SubjectKeyId) + ".crl"
}

// CertificateAt is Certificate for a client that reaches the node at addr. The certificate points to the revocation list there.
func (a *Authority) CertificateAt(host, addr string) (*tls.Certificate, error) {
	return a.leaf(host, "http://"+addr+a.RevocationPath())
}

// RevocationList returns the signed list in DER. The caller must not change it.
func (a *Authority) RevocationList() ([]byte, error) { return a.revocationListAt(time.Now()) }

func (a *Authority) revocationListAt(now time.Time) ([]byte, error) {
	now = now.Round(0) // Clients go by the wall clock, which also runs while the machine sleeps.
	a.mu.Lock()
	defer a.mu.Unlock()
	age := now.Sub(a.listSigned)
	if age >= 0 && age < day {
		return a.list, nil
	}
	empty := &x509.RevocationList{Number: big.NewInt(now.Unix()), ThisUpdate: now.Add(-day), NextUpdate: now.Add(listLifetime)}
	list, err := x509.CreateRevocationList(rand.Reader, empty, a.root, a.key)
	if err != nil {
		return nil, err
	}
	a.list, a.listSigned = list, now
	return list, nil
}

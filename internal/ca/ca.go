// Package ca is a node's own certificate authority, for the HTTPS that it intercepts.
package ca

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	day          = 24 * time.Hour
	rootLifetime = 3650 * day
	leafLifetime = 30 * day
	maxLeaves    = 4096
)

// An Authority is safe for concurrent use.
type Authority struct {
	path         string
	stored       stored
	root         *x509.Certificate
	key, leafKey *ecdsa.PrivateKey

	mu     sync.Mutex
	leaves map[leafName]*tls.Certificate
	// list is the revocation list, as it was signed at listSigned.
	list       []byte
	listSigned time.Time
}

// A leafName is what one of an authority's certificates differs in from another.
type leafName struct{ host, listURL string }

func newKey() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// template starts a day early, for clients whose clocks are behind.
func template(name string, lifetime time.Duration) *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{
		Subject:   pkix.Name{Organization: []string{"dcc"}, CommonName: name},
		NotBefore: now.Add(-day), NotAfter: now.Add(lifetime), BasicConstraintsValid: true,
	}
}

func create() (s stored, err error) {
	key, err := newKey()
	if err != nil {
		return s, err
	}
	// Clients find a root by its name, so each node's differs.
	root := template("dcc interception CA "+rand.Text()[:8], rootLifetime)
	root.IsCA, root.MaxPathLenZero, root.KeyUsage = true, true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
	s.Certificate, err = x509.CreateCertificate(rand.Reader, root, root, key.Public(), key)
	if err != nil {
		return s, err
	}
	s.Key, err = x509.MarshalECPrivateKey(key)
	return s, err
}

// PEM returns the certificate that clients must trust.
func (a *Authority) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.root.Raw})
}

// Certificate returns a certificate for a host name or IP address.
func (a *Authority) Certificate(host string) (*tls.Certificate, error) { return a.leaf(host, "") }

func (a *Authority) leaf(host, listURL string) (*tls.Certificate, error) {
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	name := leafName{host, listURL}
	a.mu.Lock()
	defer a.mu.Unlock()
	if leaf := a.leaves[name]; leaf != nil && time.Until(leaf.Leaf.NotAfter) > day && time.Since(leaf.Leaf.NotBefore) > 0 {
		return leaf, nil
	}
	leaf := template(host[:min(len(host), 64)], leafLifetime)
	leaf.KeyUsage, leaf.ExtKeyUsage = x509.KeyUsageDigitalSignature, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	if ip := net.ParseIP(host); ip != nil {
		leaf.IPAddresses = []net.IP{ip}
	} else {
		leaf.DNSNames = []string{host}
	}
	if listURL != "" {
		leaf.CRLDistributionPoints = []string{listURL}
	}
	der, err := x509.CreateCertificate(rand.Reader, leaf, a.root, a.leafKey.Public(), a.key)
	if err == nil {
		leaf, err = x509.ParseCertificate(der)
	}
	if err != nil {
		return nil, err
	}
	if len(a.leaves) >= maxLeaves {
		clear(a.leaves)
	}
	a.leaves[name] = &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: a.leafKey, Leaf: leaf}
	return a.leaves[name], nil
}

// Package publicroots completes a store of root certificates that has only some of the public ones.
// Windows fetches a root when a program first needs it, which a program that reads a bundle cannot make it do.
package publicroots

import (
	"bytes"
	"slices"

	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// Mozilla returns the roots that Mozilla trusted when dcc was built, in DER.
// It leaves out those that are trusted only up to a date, because a bundle cannot say that.
func Mozilla() [][]byte {
	var roots [][]byte
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			roots = append(roots, root.Certificate)
		}
	}
	return roots
}

// A Store is what a system says of roots. The certificates are in DER.
type Store struct {
	Trusted, Distrusted [][]byte
	// IsComplete says that the administrator lets the system fetch no further roots.
	IsComplete bool
}

// Roots returns the certificates that belong in a bundle, each once.
func (s Store) Roots() [][]byte {
	candidates := s.Trusted
	if !s.IsComplete {
		candidates = slices.Concat(s.Trusted, Mozilla())
	}
	var roots [][]byte
	for _, root := range candidates {
		if !contains(s.Distrusted, root) && !contains(roots, root) {
			roots = append(roots, root)
		}
	}
	return roots
}

func contains(list [][]byte, certificate []byte) bool {
	return slices.ContainsFunc(list, func(other []byte) bool { return bytes.Equal(other, certificate) })
}

package publicroots

import (
	"crypto/x509"
	"slices"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestStoreIsCompletedWithoutOverrulingItsAdministrator(t *testing.T) {
	public := Mozilla()
	isLetsEncrypts := func(root []byte) bool { return Must(x509.ParseCertificate(root)).Subject.CommonName == "ISRG Root X1" }
	if !slices.ContainsFunc(public, isLetsEncrypts) {
		t.Fatal("the root of Let's Encrypt is missing")
	}
	own := []byte("the root of an organisation")
	store := Store{Trusted: [][]byte{own, public[0], public[1]}, Distrusted: [][]byte{public[1], public[2]}}

	roots := store.Roots()
	if len(roots) != len(public)+1-2 || !contains(roots, own) || !contains(roots, public[3]) {
		t.Errorf("%d public roots gave %d", len(public), len(roots))
	}
	if contains(roots, public[1]) || contains(roots, public[2]) {
		t.Error("a distrusted root is in the bundle")
	}

	store.IsComplete = true
	if got := len(store.Roots()); got != 2 {
		t.Errorf("a complete store with 2 good roots gave %d", got)
	}
}

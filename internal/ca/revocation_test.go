package ca

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestAuthorityOfTheFirstReleaseSignsAListThatStaysCurrent(t *testing.T) {
	dir := t.TempDir()
	Check(os.WriteFile(filepath.Join(dir, fileName), golden(fileName), 0o600))
	authority := Must(Open(dir))
	start := time.Now()
	// The last is a clock that was set back.
	for _, later := range []time.Duration{0, time.Hour, 2 * day, 40 * day, -3 * day} {
		now := start.Add(later)
		list := Must(x509.ParseRevocationList(Must(authority.revocationListAt(now))))
		if err := list.CheckSignatureFrom(authority.root); err != nil {
			t.Fatal(err)
		}
		if list.ThisUpdate.After(now) || list.NextUpdate.Before(now.Add(day)) || len(list.RevokedCertificateEntries) > 0 {
			t.Errorf("at %v the list is for %v to %v, and revokes %v", now, list.ThisUpdate, list.NextUpdate, list.RevokedCertificateEntries)
		}
	}
}

func TestCertificatePointsToTheAddressThatItsClientUses(t *testing.T) {
	authority := Must(Open(t.TempDir()))
	for _, addr := range []string{"127.0.0.1:8000", "192.0.2.1:8000", "[::1]:8000", "127.0.0.1:8000"} {
		got := Must(authority.CertificateAt("files.test", addr)).Leaf.CRLDistributionPoints
		if !slices.Equal(got, []string{"http://" + addr + authority.RevocationPath()}) {
			t.Errorf("a client of %s is sent to %q", addr, got)
		}
	}
	if Must(Open(t.TempDir())).RevocationPath() == authority.RevocationPath() {
		t.Error("two authorities have their lists at one path")
	}
}

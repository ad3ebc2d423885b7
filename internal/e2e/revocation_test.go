package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// With -crl_check_all, openssl demands a revocation list as Schannel does.
func TestCertificatesPointToARevocationListThatTheNodeServes(t *testing.T) {
	t.Parallel()
	need(t, "openssl")
	need(t, "curl")
	o := newOrigin(t, "https", http.HandlerFunc(echoPath))
	node := up(t, t.TempDir(), o.flags()...)
	proxy := node.proxies[0]
	shown := output(t, command(t, "openssl", "s_client", "-proxy", strings.TrimPrefix(proxy, "http://"), "-connect", strings.TrimPrefix(o.url, "https://")))
	block, _ := pem.Decode([]byte(shown))
	if block == nil {
		t.Fatal(shown)
	}
	urls := Must(x509.ParseCertificate(block.Bytes)).CRLDistributionPoints
	if len(urls) != 1 || !strings.HasPrefix(urls[0], proxy+"/") {
		t.Fatalf("the certificate points to %q", urls)
	}
	for way, through := range map[string]string{"directly": "", "through the proxy": proxy} {
		path := filepath.Join(t.TempDir(), "list")
		output(t, command(t, "curl", "-fsS", "--noproxy", "", "--proxy", through, "-o", path, urls[0]))
		list := pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: Must(os.ReadFile(path))})
		Check(os.WriteFile(path, list, 0o600))
		verify := command(t, "openssl", "verify", "-x509_strict", "-crl_check_all", "-CRLfile", path, "-CAfile", node.caFile())
		verify.Stdin = strings.NewReader(shown)
		if got := output(t, verify); !strings.Contains(got, "OK") {
			t.Errorf("with the list fetched %s: %s", way, got)
		}
	}

	// The same path at an origin is the origin's.
	plain := newOrigin(t, "http", http.HandlerFunc(echoPath))
	path := strings.TrimPrefix(urls[0], proxy)
	got := output(t, command(t, "curl", "-fsS", "--noproxy", "", "--proxy", proxy, plain.url+path))
	if got != path {
		t.Errorf("the origin's %s is %q", path, got)
	}
}

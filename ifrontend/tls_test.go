package ifrontend

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A signer is a certificate with its key.
type signer struct {
	*x509.Certificate
	key crypto.Signer
}

// issue signs a template. With a nil issuer it signs itself.
func issue(issuer *signer, template x509.Certificate, key crypto.Signer) *signer {
	if key == nil {
		key = Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	}
	if template.NotAfter.IsZero() {
		template.NotAfter = time.Now().Add(time.Hour)
	}
	template.BasicConstraintsValid = true
	if issuer == nil {
		issuer = &signer{&template, key}
	}
	der := Must(x509.CreateCertificate(rand.Reader, &template, issuer.Certificate, key.Public(), issuer.key))
	return &signer{Must(x509.ParseCertificate(der)), key}
}

func authority(name string, issuerURLs ...string) x509.Certificate {
	return x509.Certificate{Subject: pkix.Name{CommonName: name}, IsCA: true, KeyUsage: x509.KeyUsageCertSign, IssuingCertificateURL: issuerURLs}
}

func leaf(issuerURLs ...string) x509.Certificate {
	return x509.Certificate{DNSNames: []string{"origin.test"}, IssuingCertificateURL: issuerURLs}
}

// A tlsLab has a root, a server for origin.test, and one for issuers.test that publishes certificates.
type tlsLab struct {
	t         *testing.T
	root      *signer
	published map[string][]byte
	lookUps   atomic.Int32
}

func newTLSLab(t *testing.T) *tlsLab {
	return &tlsLab{t: t, root: issue(nil, authority("root"), nil), published: map[string][]byte{}}
}

// client starts the servers. The origin shows only its own certificate.
func (l *tlsLab) client(own *signer, config *tls.Config) *Client {
	origin := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Connection", "close")
		_, _ = io.WriteString(w, "hello")
	}))
	origin.Config.ErrorLog = log.New(io.Discard, "", 0)
	origin.TLS = config
	origin.TLS.Certificates = []tls.Certificate{{Certificate: [][]byte{own.Raw}, PrivateKey: own.key}}
	origin.StartTLS()
	l.t.Cleanup(origin.Close)
	issuers := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.lookUps.Add(1)
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/upper", http.StatusFound)
			return
		}
		_, _ = w.Write(l.published[r.URL.Path])
	}))
	l.t.Cleanup(issuers.Close)
	roots := x509.NewCertPool()
	roots.AddCert(l.root.Certificate)
	client := New(Config{Roots: roots, Dial: func(ctx context.Context, addr string) (net.Conn, error) {
		server := origin
		if !strings.HasPrefix(addr, "origin.test") {
			server = issuers
		}
		conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", server.Listener.Addr().String())
		if err != nil || strings.HasPrefix(addr, "localhost") {
			return conn, err
		}
		return distant{conn}, nil
	}})
	l.t.Cleanup(client.Close)
	return client
}

// A distant is a loopback connection that passes for one to another machine.
type distant struct{ net.Conn }

func (distant) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)} }

func getHello(t *testing.T, client *Client) error {
	response, err := client.Fetch(Must(http.NewRequestWithContext(t.Context(), "GET", "https://origin.test/", nil)))
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if body := Must(io.ReadAll(response.Body)); string(body) != "hello" {
		t.Errorf("the body is %q", body)
	}
	return nil
}

func bundled(certificate *signer) []byte {
	var b bundle
	b.Type = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2}
	b.SignedData.DigestAlgorithms = asn1.RawValue{Tag: asn1.TagSet, IsCompound: true}
	b.SignedData.Content = asn1.RawValue{Tag: asn1.TagSequence, IsCompound: true}
	b.SignedData.Certificates = asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: certificate.Raw}
	return Must(asn1.Marshal(b))
}

func TestMissingIntermediatesAreFetched(t *testing.T) {
	for name, encode := range map[string]func(*signer) []byte{
		"DER":     func(s *signer) []byte { return s.Raw },
		"PEM":     func(s *signer) []byte { return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Raw}) },
		"PKCS #7": bundled,
	} {
		t.Run(name, func(t *testing.T) {
			l := newTLSLab(t)
			upper := issue(l.root, authority("upper"), nil)
			lower := issue(upper, authority("lower", "http://issuers.test/moved"), nil)
			l.published["/upper"], l.published["/lower"] = encode(upper), encode(lower)
			client := l.client(issue(lower, leaf("ldap://issuers.test/", "http://issuers.test/lower"), nil), &tls.Config{})
			for range 2 {
				if err := getHello(t, client); err != nil {
					t.Fatal(err)
				}
			}
			if got := l.lookUps.Load(); got != 3 {
				t.Errorf("two connections made %d requests for two certificates and a redirect", got)
			}
		})
	}
}

func TestVerificationStaysOn(t *testing.T) {
	const at = "http://issuers.test/issuer"
	for name, makeLeaf := range map[string]func(l *tlsLab) *signer{
		"another name": func(l *tlsLab) *signer { return issue(l.root, x509.Certificate{DNSNames: []string{"other.test"}}, nil) },
		"expired": func(l *tlsLab) *signer {
			template := leaf()
			template.NotAfter = time.Now().Add(-time.Hour)
			return issue(l.root, template, nil)
		},
		"for clients only": func(l *tlsLab) *signer {
			template := leaf()
			template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
			return issue(l.root, template, nil)
		},
		"a fetched root, which points to itself": func(l *tlsLab) *signer {
			stranger := issue(nil, authority("stranger", at), nil)
			l.published["/issuer"] = stranger.Raw
			return issue(stranger, leaf(at), nil)
		},
		"an issuer on this machine": func(l *tlsLab) *signer {
			issuer := issue(l.root, authority("issuer"), nil)
			l.published["/issuer"] = issuer.Raw
			return issue(issuer, leaf("http://localhost/issuer"), nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTLSLab(t)
			err := getHello(t, l.client(makeLeaf(l), &tls.Config{}))
			failure, _ := errors.AsType[*Failure](err)
			if failure == nil || failure.Unreachable || !strings.Contains(failure.Error(), "does not verify") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestOldCipherSuitesThatBrowsersAccept(t *testing.T) {
	l := newTLSLab(t)
	own := issue(l.root, leaf(), Must(rsa.GenerateKey(rand.Reader, 2048)))
	for suite, accepted := range map[uint16]bool{
		tls.TLS_RSA_WITH_AES_128_GCM_SHA256:       true,
		tls.TLS_RSA_WITH_AES_256_CBC_SHA:          true,
		tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256: true,
		tls.TLS_RSA_WITH_3DES_EDE_CBC_SHA:         false,
		tls.TLS_ECDHE_RSA_WITH_RC4_128_SHA:        false,
	} {
		err := getHello(t, l.client(own, &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{suite}}))
		if (err == nil) != accepted {
			t.Errorf("%s: got %v", tls.CipherSuiteName(suite), err)
		}
	}
}

func FuzzCertificates(f *testing.F) {
	root := issue(nil, authority("root"), nil)
	f.Add(root.Raw)
	f.Add(bundled(root))
	f.Add(pem.EncodeToMemory(&pem.Block{Type: "PKCS7", Bytes: bundled(root)}))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, certificate := range parseCertificates(data) {
			if certificate == nil || len(certificate.Raw) > len(data) {
				t.Fatal("it found a certificate that is not there")
			}
		}
	})
}

package ifrontend

import (
	"context"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"io"
	"iter"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/clientconn"
)

// Limits on completing one chain of certificates.
const (
	maxIssuerFetches = 5
	maxIssuers       = 16
	maxIssuerSize    = 64 << 10
	issuerTimeout    = 4 * time.Second
)

// issuersOf yields the certificates that a server's own point to, and those that these point to (RFC 5280 §4.2.2.1).
func (c *Client) issuersOf(ctx context.Context, host string, sent []*x509.Certificate) iter.Seq[*x509.Certificate] {
	return func(yield func(*x509.Certificate) bool) {
		var urls []string
		follow := func(certificate *x509.Certificate) {
			for _, url := range certificate.IssuingCertificateURL {
				if !slices.Contains(urls, url) {
					urls = append(urls, url)
				}
			}
		}
		for _, certificate := range sent {
			follow(certificate)
		}
		for i := range maxIssuerFetches {
			if i == len(urls) { // which grows meanwhile
				return
			}
			for _, issuer := range c.issuersAt(ctx, host, urls[i]) {
				if !yield(issuer) {
					return
				}
				follow(issuer)
			}
		}
	}
}

// issuersAt returns the certificates at a URL that host has named, or none.
func (c *Client) issuersAt(handshake context.Context, host, url string) []*x509.Certificate {
	if issuers := c.issuers.get(url); issuers != nil {
		return issuers
	}
	// The fetch is no part of the client's request, so it takes nothing from that context but its end.
	ctx, cancel := context.WithTimeout(clientconn.With(context.Background(), &clientconn.Conn{}), issuerTimeout)
	defer cancel()
	defer context.AfterFunc(handshake, cancel)()
	if !c.IsLocal(host) {
		// Nobody has vouched for the certificate yet, so it must not send dcc to this machine's own servers.
		ctx = ForRemoteClient(ctx)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil
	}
	response, err := (&http.Client{Transport: plainOnly{c}}).Do(request)
	if err != nil {
		return nil
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxIssuerSize))
	if err != nil || response.StatusCode != http.StatusOK {
		return nil
	}
	issuers := parseCertificates(data)
	issuers = issuers[:min(len(issuers), maxIssuers)]
	c.issuers.put(url, issuers)
	return issuers
}

// plainOnly fetches over plain HTTP. HTTPS could need the very certificate that is being fetched.
type plainOnly struct{ client *Client }

func (p plainOnly) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "http" {
		return nil, http.ErrSchemeMismatch
	}
	response, err := p.client.Fetch(request)
	if err != nil {
		return nil, err
	}
	return response.Response, nil
}

// parseCertificates reads the forms in which authorities publish their certificates: DER or a PKCS #7 bundle, bare or in PEM.
func parseCertificates(data []byte) []*x509.Certificate {
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		certificates = append(certificates, parseDER(block.Bytes)...)
	}
	if certificates == nil {
		return parseDER(data)
	}
	return certificates
}

// A bundle is the start of a PKCS #7 message that has only certificates (RFC 5652 §5.1).
type bundle struct {
	Type       asn1.ObjectIdentifier
	SignedData struct {
		Version          int
		DigestAlgorithms asn1.RawValue
		Content          asn1.RawValue
		Certificates     asn1.RawValue `asn1:"tag:0"`
	} `asn1:"explicit,tag:0"`
}

func parseDER(data []byte) []*x509.Certificate {
	var b bundle
	_, err := asn1.Unmarshal(data, &b)
	if err == nil {
		data = b.SignedData.Certificates.Bytes
	}
	certificates, _ := x509.ParseCertificates(data)
	return certificates
}

// An issuerCache keeps fetched certificates for an hour.
type issuerCache struct {
	mu      sync.Mutex
	byURL   map[string][]*x509.Certificate
	started time.Time
}

func (c *issuerCache) get(url string) []*x509.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.started) > time.Hour {
		c.byURL = nil
	}
	return c.byURL[url]
}

func (c *issuerCache) put(url string, issuers []*x509.Certificate) {
	const most = 64
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byURL == nil || len(c.byURL) >= most {
		c.byURL = map[string][]*x509.Certificate{}
		c.started = time.Now()
	}
	c.byURL[url] = issuers
}

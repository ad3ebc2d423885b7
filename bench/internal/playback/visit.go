package playback

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// atOnce is how many requests a user has under way.
const atOnce = 6

// A Proxy is the cache that a user goes through.
type Proxy struct {
	Addr string
	// Roots has the CA with which it intercepts. Without one, it gets https URLs in the clear, as it would see them if it could intercept.
	Roots *x509.CertPool
}

// An Outcome is what became of one step.
type Outcome struct {
	*Step
	// Bytes is the size of the body that the user would have got with no cache.
	Bytes       int64
	Cost        Cost
	CacheStatus string
	// Fault says what was wrong with the reply, if anything.
	Fault error
}

// Visit makes the script's requests as one user, and checks each reply against the origin's.
// The costs include what the cache asked of the origin in the background.
func (o *Origin) Visit(ctx context.Context, user User, proxy Proxy) ([]Outcome, error) {
	transport := &http.Transport{
		Proxy:           http.ProxyURL(&url.URL{Scheme: "http", Host: proxy.Addr}),
		TLSClientConfig: &tls.Config{RootCAs: proxy.Roots}, ForceAttemptHTTP2: true,
		DisableCompression: true, MaxIdleConnsPerHost: atOnce,
	}
	defer transport.CloseIdleConnections()
	v := visitor{user, transport, proxy.Roots == nil}
	outcomes := make([]Outcome, len(o.script.Steps))
	var group errgroup.Group
	group.SetLimit(atOnce)
	for i, step := range o.script.Steps {
		group.Go(func() error {
			outcomes[i] = v.ask(ctx, o.documentOf(step))
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if err := o.awaitQuiet(ctx); err != nil {
		return nil, err
	}
	for i := range outcomes {
		outcomes[i].Cost = o.documentOf(outcomes[i].Step).takeCost()
	}
	return outcomes, nil
}

func (o *Origin) documentOf(step *Step) *document {
	return o.documents[documentName(step.Method, step.target)]
}

type visitor struct {
	User
	transport  *http.Transport
	inTheClear bool
}

func (v visitor) ask(ctx context.Context, d *document) Outcome {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	request := v.request(d.Step).WithContext(ctx)
	want := d.body(request.Header)
	if d.Status == http.StatusPartialContent {
		part := want.plain[d.first:][:d.Size]
		want = body{part, part}
	} else if !accepts(request.Header, d.Coding()) {
		want.coded = want.plain
	}
	outcome := Outcome{Step: d.Step, Bytes: int64(len(want.coded))}
	response, err := v.transport.RoundTrip(request)
	if err != nil {
		outcome.Fault = err
		return outcome
	}
	defer func() { _ = response.Body.Close() }()
	outcome.CacheStatus = strings.Join(response.Header["Cache-Status"], ", ")
	outcome.Fault = check(response, d.Status, want.plain)
	return outcome
}

func (v visitor) request(s *Step) *http.Request {
	target := *s.target
	if v.inTheClear {
		target = url.URL{Scheme: "http", Host: target.Host, Opaque: target.Scheme + "://" + target.Host + target.RequestURI()}
	}
	request := &http.Request{Method: s.Method, URL: &target, Header: v.fields(s)}
	if s.UploadSize > 0 && s.Method != http.MethodGet && s.Method != http.MethodHead {
		request.GetBody = func() (io.ReadCloser, error) {
			return io.NopCloser(bytes.NewReader(make([]byte, s.UploadSize))), nil
		}
		request.Body, _ = request.GetBody()
		request.ContentLength = s.UploadSize
	}
	return request
}

// check reads a reply, and compares it with the origin's.
func check(response *http.Response, status int, plain []byte) error {
	got, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	isWholeForRange := status == http.StatusPartialContent && response.StatusCode == http.StatusOK && len(got) == len(plain)
	if response.StatusCode != status && !isWholeForRange {
		return fmt.Errorf("the status is %d, not %d, with the body %.200q", response.StatusCode, status, got)
	}
	coding := strings.ToLower(response.Header.Get("Content-Encoding"))
	if coding != "" && coding != "identity" && !accepts(response.Request.Header, coding) {
		return fmt.Errorf("the browser does not accept the coding %q", coding)
	}
	got, err = decompress(coding, got)
	if err != nil {
		return fmt.Errorf("the body cannot be decoded: %w", err)
	}
	if !bytes.Equal(got, plain) {
		return errors.New("the body is not the one that the origin has for this user")
	}
	return nil
}

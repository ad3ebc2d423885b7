package herd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// A request is what one client asks for, and how it behaves.
type request struct {
	file
	// from and to are the range that is wanted, without the byte at to. If to is zero, the whole file is.
	from, to int
	// direct passes the machine's node by.
	direct bool
	// interrupt, if set, is called once when interruptAt bytes have arrived. The client goes on reading if it returns nil.
	interrupt   func(context.Context) error
	interruptAt int
}

// A download is a request that got the right bytes.
type download struct {
	took        time.Duration
	cacheStatus string
}

var errWrongBytes = errors.New("the body has wrong bytes")

func (m *machine) transport(proxied bool) *http.Transport {
	transport := &http.Transport{DialContext: m.host.Dial, DisableKeepAlives: true, DisableCompression: true}
	if proxied {
		transport.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: proxyAddr})
	}
	return transport
}

// get makes a request from the machine, through its node if it has one.
func (m *machine) get(ctx context.Context, q request) (download, error) {
	start := time.Now()
	cacheStatus, err := m.exchange(ctx, q)
	if err != nil {
		return download{}, fmt.Errorf("%s, asking for %s: %w", m.name, q.url, err)
	}
	d := download{took: time.Since(start), cacheStatus: cacheStatus}
	if len(q.body) > smallSize {
		m.room.event(fmt.Sprintf("%s: done after %.2f s %q", m.name, d.took.Seconds(), cacheStatus))
	}
	return d, nil
}

func (m *machine) exchange(ctx context.Context, q request) (cacheStatus string, err error) {
	outgoing, err := http.NewRequestWithContext(ctx, http.MethodGet, q.url, nil)
	if err != nil {
		return "", err
	}
	wantStatus, wantBody := http.StatusOK, q.body
	if q.to > 0 {
		outgoing.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", q.from, q.to-1))
		wantStatus, wantBody = http.StatusPartialContent, q.body[q.from:q.to]
	}
	response, err := m.transport(m.node != nil && !q.direct).RoundTrip(outgoing)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != wantStatus {
		return "", fmt.Errorf("the status is %d, not %d", response.StatusCode, wantStatus)
	}
	return response.Header.Get("Cache-Status"), q.read(ctx, response.Body, wantBody)
}

// read compares a body with what it should be as it arrives, which costs far less than hashing it.
func (q request) read(ctx context.Context, body io.Reader, want []byte) error {
	buffer := make([]byte, min(len(want)+1, 256<<10))
	for received := 0; ; {
		n, err := body.Read(buffer)
		if !bytes.HasPrefix(want[received:], buffer[:n]) {
			return fmt.Errorf("%w after the first %d", errWrongBytes, received)
		}
		received += n
		if q.interrupt != nil && received >= q.interruptAt {
			if err := q.interrupt(ctx); err != nil {
				return err
			}
			q.interrupt = nil
		}
		switch {
		case errors.Is(err, io.EOF) && received < len(want):
			return fmt.Errorf("%w: it ends after %d of %d", errWrongBytes, received, len(want))
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}

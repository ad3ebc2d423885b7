package rig

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/internal/manager/resources"
)

// connections is how many a browser opens to one host.
const connections = 6

// A Client fetches through one proxy, or directly, and keeps its connections open.
type Client struct{ transport *http.Transport }

// NewClient returns a client of the proxy at addr, or of none if that is empty.
func NewClient(addr string) Client {
	t := &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true, ResponseHeaderTimeout: time.Minute}
	if addr != "" {
		t.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: addr})
	}
	return Client{t}
}

// Close closes the connections.
func (c Client) Close() { c.transport.CloseIdleConnections() }

// A Fetch is one timed document, or page with its images.
type Fetch struct {
	Took  time.Duration
	Bytes int64
	// CacheStatus is that of the document, or of the page itself.
	CacheStatus string
}

// Get fetches one document.
func (c Client) Get(ctx context.Context, target string) (Fetch, error) {
	return c.get(ctx, target, func(*http.Response, io.Reader) {})
}

func (c Client) get(ctx context.Context, target string, read func(*http.Response, io.Reader)) (f Fetch, err error) {
	start := time.Now()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return f, err
	}
	response, err := (&http.Client{Transport: c.transport}).Do(request)
	if err != nil {
		return f, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return f, fmt.Errorf("%q answers %d", target, response.StatusCode)
	}
	body := &io.LimitedReader{R: response.Body, N: 1 << 62}
	read(response, body)
	err = Drain(body, response.ContentLength)
	return Fetch{time.Since(start), 1<<62 - body.N, response.Header.Get("Cache-Status")}, err
}

// Drain reads to the end, in large pieces if there is much.
func Drain(r io.Reader, size int64) (err error) {
	if size < 1<<20 {
		_, err = io.Copy(io.Discard, r)
	} else {
		_, err = io.CopyBuffer(struct{ io.Writer }{io.Discard}, r, make([]byte, 256<<10))
	}
	return err
}

// Load fetches a page, and then its images, several at a time. Like a browser it shrugs off a broken image.
func (c Client) Load(ctx context.Context, target string) (Fetch, error) {
	return c.LoadAfter(ctx, target, 0)
}

// LoadAfter is Load by a client that takes a while to find the images.
func (c Client) LoadAfter(ctx context.Context, target string, parsing time.Duration) (Fetch, error) {
	start := time.Now()
	var images []string
	page, err := c.get(ctx, target, func(r *http.Response, body io.Reader) {
		if resources.IsPage(r.Header.Get("Content-Type")) {
			images = resources.Of(body, "", r.Request.URL)
		}
	})
	time.Sleep(parsing)
	var group errgroup.Group
	var bytes atomic.Int64
	group.SetLimit(connections)
	for _, image := range images {
		group.Go(func() error {
			f, _ := c.Get(ctx, image)
			bytes.Add(f.Bytes)
			return nil
		})
	}
	_ = group.Wait()
	page.Took, page.Bytes = time.Since(start), page.Bytes+bytes.Load()
	return page, err
}

// A Browser is a headless Chromium whose own cache is emptied before each page. Turned off, it would ask for reloads.
type Browser struct {
	ctx   context.Context
	Close func()
}

// StartBrowser starts a browser that uses the proxy at addr, or none. With
// loopbackOnly it reaches no other host, not even for its own purposes.
func StartBrowser(ctx context.Context, addr string, loopbackOnly bool) (*Browser, error) {
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	bypass := "<-loopback>"
	if loopbackOnly {
		bypass, options = "*;"+bypass, append(options, chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	}
	if addr == "" {
		options = append(options, chromedp.Flag("no-proxy-server", true))
	} else {
		options = append(options, chromedp.ProxyServer("http://"+addr), chromedp.Flag("proxy-bypass-list", bypass))
	}
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	ctx, _ = chromedp.NewContext(ctx)
	if err := chromedp.Do(ctx); err != nil {
		stop()
		return nil, fmt.Errorf("cannot start Chromium (%w): install it, or leave out --browser", err)
	}
	return &Browser{ctx, stop}, nil
}

// Load shows a page, and takes the browser's own time from its request to its load event.
func (b *Browser) Load(_ context.Context, target string) (Fetch, error) {
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	if err := chromedp.Do(ctx, chromedp.Navigate("about:blank")); err != nil {
		return Fetch{}, err
	}
	if _, err := chromedp.Call(ctx, network.ClearBrowserCache, cdp.Empty{}); err != nil {
		return Fetch{}, err
	}
	if err := chromedp.Do(ctx, chromedp.Navigate(target)); err != nil {
		return Fetch{}, err
	}
	result, err := chromedp.Run(ctx, chromedp.Evaluate[[2]float64](`(n => [n.loadEventStart - n.fetchStart,
		performance.getEntries().reduce((sum, e) => sum + (e.encodedBodySize || 0), 0)])(performance.getEntriesByType("navigation")[0])`))
	return Fetch{Took: time.Duration(result[0] * float64(time.Millisecond)), Bytes: int64(result[1])}, err
}

package rig

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// A pattern is a body of any size in which a block of filler repeats. The block's length is odd, so a misplaced part shows.
type pattern []byte

func newPattern() pattern { return Filler()[1:] }

func (p pattern) ReadAt(into []byte, offset int64) (n int, err error) {
	for n < len(into) {
		n += copy(into[n:], p[(offset+int64(n))%int64(len(p)):])
	}
	return n, nil
}

// rangedName is that of the documents whose origin answers ranges.
const rangedName = "ranged"

// RangedURL names a document of that size for GetRange. The origin sends it with no delay and no limit.
func (o *Origin) RangedURL(size int64) string { return o.URL(rangedName, size) }

func (o *Origin) serveRanged(w http.ResponseWriter, r *http.Request, size int64) {
	h := w.Header()
	h.Set("Content-Type", "application/octet-stream")
	h.Set("Cache-Control", "max-age=86400")
	h.Set("Etag", `"1"`)
	http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(newPattern(), 0, size))
}

// GetRange fetches part of a document that RangedURL has named, and checks every byte.
func (c Client) GetRange(ctx context.Context, target string, offset, length int64) error {
	return c.getPattern(ctx, target, http.Header{"Range": {fmt.Sprintf("bytes=%d-%d", offset, offset+length-1)}}, offset, length)
}

// GetWhole is GetRange for a request with no range.
func (c Client) GetWhole(ctx context.Context, target string, size int64) error {
	return c.getPattern(ctx, target, http.Header{}, 0, size)
}

func (c Client) getPattern(ctx context.Context, target string, h http.Header, offset, length int64) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	request.Header = h
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.ContentLength != length {
		return fmt.Errorf("%q answers %d with %d bytes, not %d", target, response.StatusCode, response.ContentLength, length)
	}
	_, err = io.Copy(&patternChecker{pattern: newPattern(), offset: offset}, response.Body)
	return err
}

// A patternChecker refuses any bytes but those of its pattern.
type patternChecker struct {
	pattern pattern
	offset  int64
}

func (c *patternChecker) Write(data []byte) (n int, err error) {
	for n < len(data) {
		want := c.pattern[c.offset%int64(len(c.pattern)):]
		length := min(len(want), len(data)-n)
		if string(data[n:n+length]) != string(want[:length]) {
			return n, errors.New("the cache has sent wrong bytes")
		}
		n += length
		c.offset += int64(length)
	}
	return n, nil
}

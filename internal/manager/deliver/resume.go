package deliver

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"net/http"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

var errChanged = errors.New("the document changed while it was being sent")

// resume replaces a source that has failed.
func (b *body) resume(cause error) error {
	b.close()
	b.resumed = true
	if b.isHopeless(cause) {
		return cause
	}
	if errors.Is(cause, ErrOverflow) && b.Fill != nil && b.isWhole() {
		rest := <-b.Fill.overflow
		b.source = rest
		if rest.offset == b.sent {
			b.resumed = !rest.source.Secondhand // The origin can still stand in for a copy.
			return nil
		}
		b.close()
	}
	return b.refetch(cause)
}

// isHopeless reports whether no other source could mend a failure.
func (b *body) isHopeless(cause error) bool {
	if b.ctx.Err() != nil || errors.Is(cause, dsm.ErrCorrupt) {
		return true
	}
	// The origin's own failure is what this client would have met directly, but another request's may have been bad luck.
	fromOrigin, isFromOrigin := errors.AsType[originError](cause)
	return isFromOrigin && (b.Fill != nil || errors.Is(fromOrigin.error, ErrWrongHash))
}

// refetch asks the origin for the rest: by range if there is a strong validator, or else whole, to compare.
func (b *body) refetch(cause error) error {
	rest := httpcache.Range{Start: b.part.Start + b.sent, Length: b.part.Length - b.sent}
	fields := http.Header{}
	validator := b.Stored.StrongValidator(time.Now())
	if validator != "" && rest.Start > 0 && rest.Length > 0 && b.Stored.Status == http.StatusOK {
		fields["Range"] = []string{fmt.Sprintf("bytes=%d-%d", rest.Start, rest.Start+rest.Length-1)}
		fields["If-Range"] = []string{validator}
	}
	response, err := b.Origin.Refetch(cause, fields)
	if err != nil {
		return err
	}
	b.source = response.Body
	// The origin has confirmed the stored version for this very answer, and now names another. It is likely to be
	// several servers with a validator each. A whole reply that starts with what was sent can take over.
	hasOwnValidators := errors.Is(cause, ErrOtherVersion) && b.fromOrigin && b.isWhole() && !b.undigested
	if hasOwnValidators && response.StatusCode == http.StatusOK {
		if !b.catchUp(response) {
			return errChanged
		}
		return nil
	}
	if !b.continuesWith(response, rest) {
		return errChanged
	}
	if !b.isWhole() {
		b.source = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(response.Body, rest.Length), response.Body}
	}
	return nil
}

// continuesWith reports whether a reply is of the same document. If so, its body is left at the start of rest.
func (b *body) continuesWith(response *http.Response, rest httpcache.Range) bool {
	h := response.Header
	if b.Stored.Contradicts(h) || h.Get("Content-Encoding") != b.Stored.Fields.Get("Content-Encoding") {
		return false
	}
	if response.StatusCode != http.StatusPartialContent {
		return b.catchUp(response)
	}
	got, total, ok := httpcache.ParseContentRange(h.Get("Content-Range"))
	// An origin that ignores If-Range shows itself by its validator.
	return ok && got == rest && total == b.Body.Size() && b.Stored.SameBytes(h, time.Now())
}

// catchUp reads a whole reply up to where the client is, and reports whether that is what the client was sent.
func (b *body) catchUp(response *http.Response) bool {
	size := b.Body.Size()
	if response.StatusCode != b.Stored.Status || size >= 0 && response.ContentLength >= 0 && size != response.ContentLength {
		return false
	}
	_, err := io.CopyN(io.Discard, response.Body, b.part.Start)
	if err != nil {
		return false
	}
	var digest maphash.Hash
	digest.SetSeed(b.digest.Seed())
	_, err = io.CopyN(&digest, response.Body, b.sent)
	if err != nil {
		return false
	}
	if b.undigested {
		return b.Stored.SameBytes(response.Header, time.Now())
	}
	return digest.Sum64() == b.digest.Sum64()
}

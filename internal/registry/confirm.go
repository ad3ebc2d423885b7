package registry

import (
	"context"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// confirmPatience is how long a request that has a public copy waits for the registry to confirm it.
const confirmPatience = 8 * time.Second

// A confirmation is what the registry says of a document without sending it.
type confirmation struct {
	// digest is empty if the reply proves nothing, so that only the document itself can tell.
	digest      digest
	size        int64
	contentType string
	// isUnnamedFile says that the registry has led to a file of that size, which is the blob if that has the same.
	isUnnamedFile bool
	route         *ifrontend.Response
}

// confirm asks with a HEAD, which Docker Hub does not count as a pull.
func (c call) confirm(ctx context.Context, fields http.Header, isStored bool) (confirmation, error) {
	if isStored && c.login == "" && !c.inBackground {
		silence := c.service.silent.get(c.remote.origin())
		if silence != nil {
			return confirmation{}, silence
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, confirmPatience)
		defer cancel()
	}
	if c.ref.kind == tagList { // It has no digest.
		return confirmation{}, nil
	}
	fields = maps.Clone(fields)
	delete(fields, "Range")
	answer, err := c.send(ctx, http.MethodHead, fields)
	// Amazon's public registry answers every HEAD of a blob with 401, and that must not pass for a private repository.
	if err == nil && c.ref.kind == blob && (refusesHead(answer) || c.login == "" && answer.StatusCode == http.StatusUnauthorized) {
		discard(answer.Response)
		fields.Set("Range", "bytes=0-0")
		answer, err = c.send(ctx, http.MethodGet, fields)
	}
	switch {
	case err != nil:
		return confirmation{}, err
	case answer.StatusCode == http.StatusOK || answer.StatusCode == http.StatusPartialContent:
		discard(answer.Response)
		return c.confirmationIn(answer), nil
	case refusesHead(answer) || answer.StatusCode == http.StatusRequestedRangeNotSatisfiable:
		discard(answer.Response)
		return confirmation{}, nil
	}
	return confirmation{}, c.problemWith(answer, c.remote.owns(answer.url))
}

// refusesHead reports whether a GET might do better. A storage host's signature is often good for that alone.
func refusesHead(answer *reply) bool {
	switch answer.StatusCode {
	case http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		return true
	}
	return answer.redirected && answer.StatusCode == http.StatusForbidden
}

func (c call) confirmationIn(answer *reply) confirmation {
	found := confirmation{size: answer.ContentLength, contentType: answer.Header.Get("Content-Type"), route: answer.Response}
	if answer.StatusCode == http.StatusPartialContent {
		_, total, ok := httpcache.ParseContentRange(answer.Header.Get("Content-Range"))
		found.size = total
		if !ok {
			return confirmation{}
		}
	}
	named := digest(answer.Header.Get(digestField))
	switch {
	case c.ref.kind == manifestByTag && named.isValid():
		found.digest = named
	case c.ref.kind != manifestByTag && c.isNamedBy(answer):
		found.digest = c.ref.digest
	case c.ref.kind == blob:
		found.isUnnamedFile = named == "" && !isPage(answer) && found.size > 0
	}
	return found
}

// isNamedBy reports whether a reply is evidently that of the digest which was asked for, and not a login page.
func (c call) isNamedBy(answer *reply) bool {
	if named := answer.Header.Get(digestField); named != "" {
		return named == string(c.ref.digest)
	}
	return !isPage(answer) && strings.Contains(answer.url.Path, c.ref.digest.hex())
}

func isPage(answer *reply) bool {
	return mediaTypeOf(answer.Header.Get("Content-Type")) == "text/html" && answer.Header[digestField] == nil
}

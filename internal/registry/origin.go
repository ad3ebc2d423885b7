package registry

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/manager"
)

// An origin answers the manager's requests for one document, as a plain web server would. Its entity tag is the digest.
type origin struct {
	call
	// failure is why the last request drew no document, and success the last reply that brought or confirmed it.
	failure atomic.Pointer[problem]
	success atomic.Pointer[ifrontend.Response]
	// storedSize is that of the body which is being confirmed.
	storedSize atomic.Int64
	// withdrawn says that the registry wants a login for a document that is stored as public.
	withdrawn atomic.Bool
}

func (o *origin) source() manager.Source {
	return manager.Source{Fetch: o.fetch, OnValidate: o.storedSize.Store, Hash: o.ref.digest.hash(), Guarded: o.login != ""}
}

func (o *origin) fetch(out *http.Request) (*ifrontend.Response, error) {
	response, err := o.answer(out)
	if err == nil {
		o.failure.Store(nil)
		o.success.Store(response)
		return response, nil
	}
	p := problemOf(err)
	o.failure.Store(p)
	isStored := out.Header["If-None-Match"] != nil
	if isStored && o.login == "" && p.wantsLogin() {
		o.withdrawn.Store(true)
	}
	switch {
	case !p.refusal:
		return nil, err
	case isStored && p.status == http.StatusTooManyRequests && o.ref.digest != "":
		// A limit says nothing of who may have the document, and a digest cannot have moved.
		return nil, &problem{status: p.status, text: p.text, standIn: true}
	}
	return replyTo(out, p.status, http.Header{"Cache-Control": {"no-store"}}, nil), nil
}

func (o *origin) answer(out *http.Request) (*ifrontend.Response, error) {
	fields := out.Header.Clone()
	for _, name := range [...]string{"If-None-Match", "If-Modified-Since", "If-Range", "Cache-Control"} {
		delete(fields, name) // The registry's validators are not ours.
	}
	stored := out.Header.Get("If-None-Match")
	if stored == "" && out.Method == http.MethodGet {
		return o.get(out, fields)
	}
	found, err := o.confirm(out.Context(), fields, stored != "")
	// Some storage URLs do not name the digest. For a HEAD of a blob that is not stored here, the manager compares the sizes.
	if found.isUnnamedFile && (stored == "" || found.size == o.storedSize.Load()) {
		found.digest = o.ref.digest
	}
	switch {
	case err != nil:
		return nil, err
	case found.digest != "" && found.digest.entityTag() == stored:
		return routed(notModified(out, stored), found.route), nil
	case out.Method == http.MethodGet:
		return o.get(out, fields)
	case found.digest == "":
		return nil, badGateway(fmt.Sprintf("%s does not say whether it has %s: pull from the registry itself", o.remote.host, o.ref.path()))
	}
	response := replyTo(out, http.StatusOK, o.fieldsOf(found.digest, found.contentType), nil)
	setLength(response, found.size)
	return routed(response, found.route), nil
}

func (o *origin) get(out *http.Request, fields http.Header) (*ifrontend.Response, error) {
	answer, err := o.send(out.Context(), http.MethodGet, fields)
	if err != nil {
		return nil, err
	}
	switch status := answer.StatusCode; {
	case status/100 == 2 && o.isFromOrdinarySite(answer):
		discard(answer.Response)
		return nil, &problem{status: http.StatusBadGateway, text: o.remote.host + " is no registry", isOrdinarySite: true}
	case o.ref.kind == blob && (status == http.StatusOK || status == http.StatusPartialContent):
		return o.streamBlob(out, answer)
	case o.ref.kind == blob && status == http.StatusRequestedRangeNotSatisfiable:
		discard(answer.Response)
		return replyTo(out, status, http.Header{"Content-Range": answer.Header["Content-Range"]}, nil), nil
	case status == http.StatusOK:
		return o.readDocument(out, answer)
	}
	return nil, o.problemWith(answer, o.remote.owns(answer.url))
}

// isFromOrdinarySite reports whether a reply belies the guess that its host is a registry. A blob's storage is always an ordinary site.
func (o *origin) isFromOrdinarySite(answer *reply) bool {
	isFromStorage := o.ref.kind == blob && answer.redirected
	return o.remote.isGuessed && !isFromStorage && !hasRegistryFields(answer.Header)
}

func hasRegistryFields(fields http.Header) bool {
	return fields[versionField] != nil || fields[digestField] != nil
}

// streamBlob passes a blob on. The manager checks it against its digest.
func (o *origin) streamBlob(out *http.Request, answer *reply) (*ifrontend.Response, error) {
	// The manager may take a 200 as leave to answer with a body that it has, so a login page must not pass for one.
	isUnmeasured := answer.ContentLength < 0 && !o.isNamedBy(answer)
	encoding := answer.Header.Get("Content-Encoding")
	if isPage(answer) || isUnmeasured || encoding != "" && encoding != "identity" {
		discard(answer.Response)
		return nil, o.notTheDocument(answer)
	}
	response, fields := answer.Response, o.fieldsOf(o.ref.digest, "")
	if response.StatusCode == http.StatusPartialContent {
		fields["Content-Range"] = response.Header["Content-Range"]
	}
	response.Header, response.Request, response.Trailer = fields, out, nil
	setLength(response, response.ContentLength)
	return response, nil
}

// readDocument reads and checks a manifest or a list of tags.
func (o *origin) readDocument(out *http.Request, answer *reply) (*ifrontend.Response, error) {
	defer discard(answer.Response)
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxManifest+1))
	if err != nil {
		return nil, &problem{status: http.StatusBadGateway, text: answer.url.Host + " closed the connection without a whole reply", standIn: true}
	}
	claimed := cmp.Or(o.ref.digest, digest(answer.Header.Get(digestField)), digestOf(body))
	if len(body) > maxManifest || !isDocumentOf(o.ref.kind, body) || !claimed.isValid() || !claimed.isOf(body) {
		return nil, o.notTheDocument(answer)
	}
	if stored := out.Header.Get("If-None-Match"); stored == claimed.entityTag() {
		return routed(notModified(out, stored), answer.Response), nil
	}
	fields := o.fieldsOf(claimed, answer.Header.Get("Content-Type"))
	if o.ref.kind == tagList && answer.Header["Link"] != nil {
		fields["Link"] = answer.Header["Link"]
	}
	return routed(replyTo(out, http.StatusOK, fields, body), answer.Response), nil
}

func (o *origin) notTheDocument(answer *reply) *problem {
	return badGateway(fmt.Sprintf("what %s sends for %s is not that document: try again later, or pull from the registry itself", answer.url.Host, o.ref.path()))
}

// fieldsOf returns all the fields that are stored. The registry's others speak of one client, or of a storage host.
func (o *origin) fieldsOf(d digest, contentType string) http.Header {
	fields := http.Header{
		"Content-Type": {cmp.Or(contentType, "application/json")}, "Etag": {d.entityTag()},
		versionField: {apiVersion}, "X-Content-Type-Options": {"nosniff"},
	}
	if o.ref.kind != tagList {
		fields.Set(digestField, string(d))
	}
	switch o.ref.kind {
	case blob:
		fields.Set("Content-Type", blobType)
		fields.Set("Accept-Ranges", "bytes")
	case manifestByTag:
		fields.Set("Vary", "Accept")
	}
	return fields
}

func replyTo(out *http.Request, status int, fields http.Header, body []byte) *ifrontend.Response {
	response := &ifrontend.Response{Arrived: true, Response: &http.Response{
		StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Header: fields, Body: io.NopCloser(bytes.NewReader(body)), Request: out,
	}}
	setLength(response, int64(len(body)))
	return response
}

func notModified(out *http.Request, entityTag string) *ifrontend.Response {
	return replyTo(out, http.StatusNotModified, http.Header{"Etag": {entityTag}}, nil)
}

func setLength(response *ifrontend.Response, size int64) {
	response.ContentLength = size
	response.Header.Del("Content-Length")
	if size >= 0 {
		response.Header.Set("Content-Length", strconv.FormatInt(size, 10))
	}
}

// routed has a reply of our own making come from where the registry's did. That decides which nodes may have it.
func routed(response, like *ifrontend.Response) *ifrontend.Response {
	response.Addr, response.Local, response.ViaParent = like.Addr, like.Local, like.ViaParent
	return response
}

package registry

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

const maxRedirects = 10

// A call sends the requests for one document to its registry.
type call struct {
	service *Service
	remote  remote
	ref     reference
	// login is one client's Authorization field, or is empty for an anonymous call.
	login string
	// inBackground says that no client waits, so a slow registry may take its time.
	inBackground bool
}

func (c call) repositoryURL() string { return c.remote.origin() + "/v2/" + c.ref.repository }

// A reply is the last of a chain of redirects. Its route is that of the first, since the document is the registry's.
type reply struct {
	*ifrontend.Response
	url        *url.URL
	redirected bool
}

// discard reads the rest of a short body, so that the connection can be used again.
func discard(response *ifrontend.Response) {
	if response.Arrived {
		_, _ = io.Copy(io.Discard, response.Body)
	}
	_ = response.Body.Close()
}

// send asks for the document, and follows redirects.
func (c call) send(ctx context.Context, method string, fields http.Header) (*reply, error) {
	return c.follow(c.remote.urlOf(c.ref), func(target *url.URL) (*ifrontend.Response, error) {
		stored := c.openStorageCopy(ctx, method, target, fields)
		if stored != nil {
			return stored, nil
		}
		return c.sendAuthorized(ctx, method, target, fields)
	})
}

// openStorageCopy returns a blob that the cluster has under its storage's URL, where the first release kept all such blobs. Otherwise it returns nil.
func (c call) openStorageCopy(ctx context.Context, method string, target *url.URL, fields http.Header) *ifrontend.Response {
	if method != http.MethodGet || c.ref.kind != blob || c.login != "" || c.remote.owns(target) {
		return nil
	}
	out := &http.Request{Method: method, URL: target, Header: fields}
	return c.service.config.Cache.OpenCopy(out.WithContext(ctx))
}

func (c call) follow(target *url.URL, send func(*url.URL) (*ifrontend.Response, error)) (*reply, error) {
	var first ifrontend.Response
	for hop := range maxRedirects {
		response, err := send(target)
		if err != nil {
			return nil, err
		}
		if hop == 0 {
			first = *response
		}
		if !httpcache.IsRedirect(response.StatusCode) {
			response.Addr, response.ViaParent = first.Addr, first.ViaParent
			response.Local = response.Local || first.Local
			return &reply{Response: response, url: target, redirected: hop > 0}, nil
		}
		discard(response)
		target, err = c.remote.resolve(target, response.Header.Get("Location"))
		if err != nil {
			return nil, err
		}
	}
	return nil, badGateway(c.remote.host + " redirects without end: tell whoever runs it")
}

// sendAuthorized gives a login to the registry alone, and an anonymous token only to the server that asked for it.
func (c call) sendAuthorized(ctx context.Context, method string, target *url.URL, fields http.Header) (*ifrontend.Response, error) {
	if c.login != "" && c.remote.owns(target) {
		return c.sendOne(ctx, method, target, fields, c.login)
	}
	tokenKey := originOf(target) + "/" + c.ref.repository
	response, err := c.sendOne(ctx, method, target, fields, c.service.tokens.get(tokenKey))
	if err != nil || response.StatusCode != http.StatusUnauthorized {
		return response, err
	}
	asked, ok := parseChallenge(response.Header["Www-Authenticate"])
	if !ok {
		return response, nil
	}
	discard(response)
	token, err := c.fetchToken(ctx, target, asked, fields)
	if err != nil && problemOf(err).wantsLogin() {
		response.Body = http.NoBody
		return response, nil // Its challenge tells a client where to log in.
	}
	if err != nil {
		return nil, err
	}
	c.service.tokens.set(tokenKey, token.authorization(), token.lifetime())
	return c.sendOne(ctx, method, target, fields, token.authorization())
}

func (c call) sendOne(ctx context.Context, method string, target *url.URL, fields http.Header, authorization string) (*ifrontend.Response, error) {
	out := &http.Request{Method: method, URL: target, Host: target.Host, Header: fields.Clone()}
	if authorization != "" {
		out.Header.Set("Authorization", authorization)
	}
	response, err := c.service.config.Fetch(out.WithContext(ctx))
	if c.remote.owns(target) {
		c.service.noteSilence(target, err)
	}
	return response, err
}

// silenceMemory is how long stored copies answer at once after their registry has let a request time out.
const silenceMemory = 30 * time.Second

// noteSilence keeps each of an image's documents from waiting for the same silent registry in turn.
func (s *Service) noteSilence(target *url.URL, err error) {
	failure, _ := errors.AsType[*ifrontend.Failure](err)
	switch {
	case err == nil:
		s.silent.remove(originOf(target))
	case failure != nil && failure.Status == http.StatusGatewayTimeout:
		s.silent.set(originOf(target), err, silenceMemory)
	}
}

// problemWith explains a reply that is not the document, and closes it. fromRegistry is false for a storage host's.
func (c call) problemWith(r *reply, fromRegistry bool) *problem {
	discard(r.Response)
	status := r.StatusCode
	p := badGateway(fmt.Sprintf("%s answers %d %s for %s", r.url.Host, status, http.StatusText(status), c.ref.path()))
	p.answered = status
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		p.refusal = fromRegistry
	case http.StatusNotFound, http.StatusTooManyRequests:
		p.refusal = true
	default:
		p.standIn = httpcache.IsOutage(status)
	}
	if !p.refusal {
		return p
	}
	p.status, p.fields = status, http.Header{}
	for _, name := range [...]string{"Www-Authenticate", "Retry-After"} {
		if r.Header[name] != nil {
			p.fields[name] = r.Header[name]
		}
	}
	return p
}

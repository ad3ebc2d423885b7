package registry

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"strconv"

	"github.com/dcc-cache/dcc/ifrontend"
	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/manager/deliver"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

const (
	versionField = "Docker-Distribution-Api-Version"
	apiVersion   = "registry/2.0"
	digestField  = "Docker-Content-Digest"
	blobType     = "application/octet-stream"
)

// A problem is why a client gets no document.
type problem struct {
	status int
	// text names the cause and the remedy. It may quote a registry or a client.
	text string
	// fields has those of the registry's refusal that its client needs.
	fields http.Header
	// refusal says that status is the registry's own answer.
	refusal bool
	// standIn lets a stored public copy answer instead.
	standIn bool
	// cause is why no reply came, if that is known. Otherwise answered may be the status of a reply that was of no use.
	cause    error
	answered int
	// isOrdinarySite says that the host has only seemed to be a registry.
	isOrdinarySite bool
}

func (p *problem) Error() string { return p.text }

// Unwrap tells the manager whether a stored copy may stand in.
func (p *problem) Unwrap() error { return &ifrontend.Failure{Status: p.status, Unreachable: p.standIn} }

func badGateway(text string) *problem { return &problem{status: http.StatusBadGateway, text: text} }

// problemOf explains any error of a request to a registry.
func problemOf(err error) *problem {
	if known, ok := errors.AsType[*problem](err); ok {
		return known
	}
	if failure, ok := errors.AsType[*ifrontend.Failure](err); ok {
		return &problem{status: failure.Status, text: err.Error(), standIn: failure.Unreachable, cause: err}
	}
	return badGateway(err.Error())
}

// wantsLogin reports whether the registry has said that this client may not have the repository.
func (p *problem) wantsLogin() bool {
	return p.refusal && (p.status == http.StatusUnauthorized || p.status == http.StatusForbidden)
}

// code returns the error's code in the specification. UNAVAILABLE is that of Docker's own registry.
func (p *problem) code(about kind) string {
	switch {
	case p.status == http.StatusUnauthorized:
		return "UNAUTHORIZED"
	case p.status == http.StatusForbidden:
		return "DENIED"
	case p.status == http.StatusTooManyRequests:
		return "TOOMANYREQUESTS"
	case p.status == http.StatusNotFound && about == blob:
		return "BLOB_UNKNOWN"
	case p.status == http.StatusNotFound && about == tagList:
		return "NAME_UNKNOWN"
	case p.status == http.StatusNotFound:
		return "MANIFEST_UNKNOWN"
	}
	return "UNAVAILABLE"
}

// send answers a request for a document of that kind.
func (p *problem) send(w http.ResponseWriter, about kind) {
	maps.Copy(w.Header(), p.fields)
	sendError(w, p.status, p.code(about), p.text)
}

// sendError answers in the form that the specification gives errors.
func sendError(w http.ResponseWriter, status int, code, text string) {
	type entry struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	}
	body, _ := json.Marshal(struct { // Strings cannot fail.
		Errors []entry `json:"errors"`
	}{[]entry{{code, "dcc: " + printable.Text(text)}}})
	sendJSON(w, status, "error", body)
}

// sendJSON sends a reply that dcc has made up. detail goes into its Cache-Status.
func sendJSON(w http.ResponseWriter, status int, detail string, body []byte) {
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("Content-Length", strconv.Itoa(len(body)))
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set(versionField, apiVersion)
	deliver.Sign(h, httpcache.Status{Detail: detail})
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

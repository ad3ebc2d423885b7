package registry

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"time"
)

// advise adds the remedy to a failure. A refusal becomes a 404, unless the client is to answer its challenge.
func advise(p problem, from remote, passChallenge bool) *problem {
	mistake := remedyForSetting(&p, from)
	switch {
	case mistake != "":
		p.text += ": " + mistake
	case p.wantsLogin() && passChallenge:
		p.text += ": log in to the registry"
	case p.wantsLogin():
		p.status, p.fields = http.StatusNotFound, nil
		p.text += ", and the mirror has only public images: check the name, or log in and pull from the registry itself"
	case p.status == http.StatusNotFound:
		p.text += ": check the name, or if the image is private, log in and pull from the registry itself"
	case p.status == http.StatusTooManyRequests:
		p.text += ": wait, or log in and pull from the registry itself"
	case p.standIn:
		p.text += ", and no node has a public copy: try again when the registry is back"
	}
	return &p
}

// remedyForSetting is empty unless a failure looks like a mistake in --registry.
func remedyForSetting(p *problem, from remote) string {
	_, isNoTLS := errors.AsType[tls.RecordHeaderError](p.cause)
	lookup, _ := errors.AsType[*net.DNSError](p.cause)
	switch {
	case from.isOfPreset():
		return ""
	case isNoTLS:
		return "if it has no TLS, start dcc with --registry http://" + from.host
	case p.answered == http.StatusBadRequest && from.scheme == "http":
		return "if it has TLS, start dcc with --registry " + from.host + ", without http://"
	case lookup != nil && lookup.IsNotFound:
		return "check the spelling of --registry, and this machine's network"
	}
	return ""
}

// logInterval is how long one line in the log stands for all of a registry's failures.
const logInterval = time.Hour

// logOnce tells the node's user why the mirror is of no use, since most tools show only a status, or silently go to the registry.
func (s *Service) logOnce(from remote, p *problem) {
	if p.refusal || s.config.Logger == nil || s.logged.get(from.origin()) {
		return
	}
	s.logged.set(from.origin(), true, logInterval)
	s.config.Logger.Warn("the registry mirror could not store a document", "registry", from.host, "cause", p.text)
}

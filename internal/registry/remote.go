package registry

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/dcc-cache/dcc/internal/policy"
)

// A remote is the registry that one request is for.
type remote struct {
	// host is in its normal form, with any port.
	scheme, host string
	// helpers are the preset's hosts for its tokens and its storage, and followed are those that a rule's follow names.
	helpers, followed policy.Hosts
	// logins says that a rule lets content be stored that needs a login.
	logins bool
	// isGuessed says that no setting names it, and only its client suggests that it is a registry.
	isGuessed bool
}

func (k Known) scheme() string {
	if k.PlainHTTP {
		return "http"
	}
	return "https"
}

func (k Known) remote() remote {
	return remote{scheme: k.scheme(), host: policy.NormalHost(k.scheme(), k.Host), helpers: slices.Concat(k.TokenHosts, k.StorageHosts)}
}

// under adds what the rules say of one of the registry's documents.
func (r remote) under(rules *policy.Policy, ref reference, agent string) remote {
	target := r.urlOf(ref)
	verdict := rules.Match(policy.Subject{Scheme: r.scheme, Authority: r.host, Host: target.Hostname(), Path: target.Path, Agent: agent})
	r.followed, r.logins = verdict.Follow, verdict.Logins
	return r
}

// isOfPreset goes by the helpers, which only the preset gives.
func (r remote) isOfPreset() bool { return len(r.helpers) > 0 }

func (r remote) origin() string { return r.scheme + "://" + r.host }

func (r remote) urlOf(ref reference) *url.URL {
	return &url.URL{Scheme: r.scheme, Host: r.host, Path: ref.path(), RawQuery: ref.page}
}

func originOf(target *url.URL) string {
	return target.Scheme + "://" + policy.NormalHost(target.Scheme, target.Host)
}

// owns reports whether a URL is on the registry's own server.
func (r remote) owns(target *url.URL) bool { return originOf(target) == r.origin() }

// resolve reads a realm or a Location. It refuses any server that the node's own
// settings do not name, so that no registry can steer the node to another service.
func (r remote) resolve(base *url.URL, text string) (*url.URL, error) {
	target, err := base.Parse(text)
	if err != nil || text == "" || target.Hostname() == "" || target.Scheme != "https" && target.Scheme != "http" {
		return nil, badGateway(r.host + " refers to something that is no HTTP URL: pull from the registry itself")
	}
	target.User = nil
	if target.Scheme == "http" && r.scheme == "https" {
		return nil, badGateway(fmt.Sprintf("%s refers to %s without TLS: pull from the registry itself", r.host, target.Host))
	}
	isHelper := r.helpers.Match(target.Hostname()) && (target.Port() == "" || target.Port() == "443")
	if r.owns(target) || isHelper || r.followed.Match(target.Hostname()) {
		return target, nil
	}
	own := url.URL{Host: r.host}
	return nil, badGateway(fmt.Sprintf("%s refers to %s, which is not known as its token or storage host: if it is, add a [[rule]] with host = [%q] and follow = [%q]",
		r.host, target.Host, own.Hostname(), target.Hostname()))
}

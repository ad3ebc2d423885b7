// Package policy is the rules by URL: how long a reply lives where its origin is
// silent, how its copies are kept in step, and what is fetched ahead.
package policy

import (
	"encoding/hex"
	"fmt"
	"hash"
	"net/url"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// Defaults stand where no rule speaks.
type Defaults struct {
	// Accuracy is accuracy.Default if it is zero.
	Accuracy float64
	Prefetch Prefetch
}

// A Policy is a list of rules, ready for use.
type Policy struct {
	rules []*rule
	// These have the rules that drop a signature, that have an origin, that speak of hashes, and that name paths on a host.
	signed, mirrored, hashed, placed []*rule
	// anyHost has the rules with no list of hosts. Only they can match a host that is not in named.
	anyHost  []*rule
	named    hostIndex
	sites    hostIndex
	defaults Defaults
}

// New returns the user's rules followed by the built-in ones that they do not replace.
func New(user []Rule) (*Policy, error) {
	p := &Policy{defaults: Defaults{Accuracy: accuracy.Default}}
	for i, r := range user {
		if r.Disabled {
			continue
		}
		if r.Name == "" {
			r.Name = fmt.Sprint("#", i+1)
		}
		compiled, err := compile(r)
		if err != nil {
			return nil, fmt.Errorf("rule %d: %w", i+1, err)
		}
		p.add(compiled)
	}
	builtin, err := compiledBuiltins()
	if err != nil {
		return nil, err
	}
	for _, r := range builtin {
		if !slices.ContainsFunc(user, func(u Rule) bool { return u.Name == r.Name }) {
			p.add(r)
		}
	}
	for _, e := range ecosystems() {
		p.sites.add(e.Sites)
	}
	return p, nil
}

func (p *Policy) add(r *rule) {
	p.rules = append(p.rules, r)
	p.named.add(r.hosts)
	if len(r.hosts) == 0 {
		p.anyHost = append(p.anyHost, r)
	}
	if len(r.Signature) > 0 {
		p.signed = append(p.signed, r)
	}
	if r.topics&ofHash != 0 {
		p.hashed = append(p.hashed, r)
	}
	if r.Origin != "" {
		p.mirrored = append(p.mirrored, r)
	}
	if r.Path != "" && r.Origin == "" && r.namesHosts() {
		p.placed = append(p.placed, r)
	}
}

// With returns p with other defaults.
func (p *Policy) With(d Defaults) *Policy {
	if d.Accuracy == 0 {
		d.Accuracy = accuracy.Default
	}
	with := *p
	with.defaults = d
	return &with
}

// A Subject is what rules are matched against.
type Subject struct {
	// Authority is Host with any port.
	Scheme, Authority  string
	Host, Path         string
	Agent, ContentType string
}

// A Verdict is what the matching rules say.
type Verdict struct {
	// Rules names them.
	Rules []string

	httpcache.Hints
	Prior accuracy.Prior
	// Algorithm, NewHash and Sum are set if the URL names the hash of its content.
	Algorithm Algorithm
	NewHash   func() hash.Hash
	Sum       []byte
	// Pages says what to make of a web page in reply.
	Pages Pages

	Accuracy  float64
	Coherence gdo.Coherence
	// WholeAccess has a request for a range bring the whole document in.
	WholeAccess bool
	Prefetch    Prefetch
	// Hidden keeps it from linked sites.
	Hidden bool

	// Follow has the hosts to which the node itself follows a redirect. It stores the result under the first URL.
	Follow Hosts
	// Offline lets a stored reply stand in for an origin that is unreachable, even if the origin asked for validation.
	Offline bool
	// Logins has content that needed a login stored, for clients whom the origin then authorises.
	Logins bool
}

// IsLasting reports whether the rules take the document for one that stays as it is, as a package does and an index does not.
func (v *Verdict) IsLasting() bool { return v.Immutable || v.Lifetime != nil && *v.Lifetime > 0 }

// Match decides each topic by the first rule that matches and speaks of it.
func (p *Policy) Match(s Subject) Verdict { return p.decide(s, everyTopic) }

// decide is Match for some topics only.
func (p *Policy) decide(s Subject, wanted topic) Verdict {
	v := Verdict{Accuracy: p.defaults.Accuracy, Prefetch: p.defaults.Prefetch}
	s.Host = plainHost(s.Host)
	rules := p.anyHost
	if p.named.has(s.Host) {
		rules = p.rules
	}
	decided := everyTopic &^ wanted
	for _, r := range rules {
		open := r.topics &^ decided
		if open == 0 || r.path.excludes(s.Path) || !r.matches(&s) {
			continue
		}
		decided, v.Rules = decided|open, append(v.Rules, r.Name)
		if open&ofStorage != 0 {
			sequential := v.AlwaysValidate
			v.Hints, v.Prior = r.hints, r.prior
			v.AlwaysValidate = sequential
			v.Pages = r.pagesAt(s.Path)
		}
		if open&ofVary != 0 {
			v.Vary = r.Vary
		}
		if open&ofHash != 0 {
			v.Algorithm, v.Sum = r.hashIn(s.Path)
			v.NewHash = hashes[v.Algorithm]
		}
		if open&ofAccuracy != 0 {
			v.Accuracy = *r.Accuracy
		}
		if open&ofCoherence != 0 {
			v.Coherence, v.AlwaysValidate = r.coherence, r.sequential
		}
		if open&ofAccess != 0 {
			v.WholeAccess = r.Access == "full"
		}
		if open&ofExport != 0 {
			v.Hidden = !*r.Export
		}
		if open&ofPrefetch != 0 {
			v.Prefetch = r.prefetch
		}
		if open&ofFollow != 0 {
			v.Follow = r.follow
		}
		if open&ofOffline != 0 {
			v.Offline = r.Offline != nil && *r.Offline
		}
		if open&ofLogins != 0 {
			v.Logins = *r.Logins
		}
	}
	if v.AlwaysValidate {
		v.Offline = false // The sequential model promises that every read has asked the origin.
	}
	if v.NewHash != nil && decided&ofCoherence == 0 {
		v.Coherence.Model = gdo.Eventual // it has only one version, so there is no order to keep
	}
	return v
}

// matches takes a subject whose host is plain. The cheap conditions come first.
func (r *rule) matches(s *Subject) bool {
	switch {
	case len(r.hosts) > 0 && !r.hostIndex.has(s.Host):
		return false
	case len(r.Type) > 0 && !r.takesType(s.ContentType):
		return false
	case r.origin != nil && !r.covers(s):
		return false
	}
	return r.agent.matches(s.Agent) && r.path.matches(s.Path)
}

func (r *rule) covers(s *Subject) bool {
	_, ok := r.below(s.Scheme, NormalHost(s.Scheme, s.Authority), s.Path)
	return ok
}

func (r *rule) takesType(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return slices.ContainsFunc(r.Type, func(t string) bool {
		family, wild := strings.CutSuffix(t, "*")
		return strings.EqualFold(t, strings.TrimSpace(mediaType)) || wild && strings.HasPrefix(strings.ToLower(mediaType), strings.ToLower(family))
	})
}

// Shares reports whether a URL may be stored, or taken from a peer. Any member can supply content for an
// intercepted host, so on a site that people log in to that is only so for a path that a rule names for that host.
func (p *Policy) Shares(host, path string) bool {
	host = plainHost(host)
	if !p.sites.has(host) {
		return true
	}
	return !climbs(path) && slices.ContainsFunc(p.placed, func(r *rule) bool { return r.hostIndex.has(host) && r.path.matches(path) })
}

// climbs reports whether a server could resolve a path to one outside the folder that it seems to be in.
func climbs(path string) bool {
	if strings.Contains(path, "%") {
		unescaped, err := url.PathUnescape(path)
		if err != nil {
			return true
		}
		path = unescaped
	}
	return strings.Contains(path, "/..") || strings.Contains(path, `\`)
}

// MayNameHash is a quick test that every request target passes for which Match can give a hash.
func (p *Policy) MayNameHash(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	return slices.ContainsFunc(p.hashed, func(r *rule) bool {
		return !r.path.excludes(path) && r.path.NumSubexp() > 0 && r.path.matches(path)
	})
}

func (r *rule) hashIn(path string) (algorithm Algorithm, sum []byte) {
	for i, group := range r.path.FindStringSubmatch(path) {
		name := Algorithm(r.path.SubexpNames()[i])
		named := hashes[name]
		if decoded, err := hex.DecodeString(strings.ReplaceAll(group, "/", "")); named != nil && err == nil && len(decoded) == named().Size() {
			algorithm, sum = name, decoded
		}
	}
	return algorithm, sum
}

// HidesByType reports whether a rule may keep a document from linked sites for its type, which no URL shows.
func (p *Policy) HidesByType() bool {
	return slices.ContainsFunc(p.rules, func(r *rule) bool { return r.Export != nil && !*r.Export && len(r.Type) > 0 })
}

package policy

import (
	"cmp"
	"crypto/md5"  //nolint:gosec // apt names files by it
	"crypto/sha1" //nolint:gosec // likewise
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strings"

	"golang.org/x/crypto/blake2b"
	"golang.org/x/net/http/httpguts"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// A Rule is a [[rule]] section. It matches if all the conditions that it has do.
type Rule struct {
	Name     string `toml:"name,omitempty"`
	Disabled bool   `toml:"disabled,omitempty"`

	Host  []string `toml:"host,omitempty"`
	Path  string   `toml:"path,omitempty"`
	Agent string   `toml:"agent,omitempty"`
	Type  []string `toml:"type,omitempty"`

	Lifetime  string   `toml:"lifetime,omitempty"`
	Heuristic *bool    `toml:"heuristic,omitempty"`
	Immutable bool     `toml:"immutable,omitempty"`
	Pages     *bool    `toml:"pages,omitempty"`
	Vary      []string `toml:"vary,omitzero"`
	Signature []string `toml:"signature,omitzero"`
	Estimate  string   `toml:"estimate,omitempty"`
	Family    string   `toml:"family,omitempty"`
	Shape     int      `toml:"shape,omitempty"`

	Accuracy *float64 `toml:"accuracy,omitempty"`
	Upkeep
	Access   string   `toml:"access,omitempty"`
	Prefetch []string `toml:"prefetch,omitzero"`
	Export   *bool    `toml:"export,omitempty"`

	Follow  []string `toml:"follow,omitzero"`
	Offline *bool    `toml:"offline,omitempty"`
	Logins  *bool    `toml:"logins,omitempty"`

	Origin  string   `toml:"origin,omitempty"`
	Mirrors []string `toml:"mirrors,omitempty"`
	Aliases []string `toml:"aliases,omitempty"`
}

// hashes are the names that a group in a rule's path may have.
var hashes = map[Algorithm]func() hash.Hash{
	"md5": md5.New, "sha1": sha1.New, "sha256": sha256.New, "sha512": sha512.New,
	"blake2b256": func() hash.Hash {
		h, _ := blake2b.New256(nil) // only a key can be wrong
		return h
	},
}

type rule struct {
	Rule
	hosts       Hosts
	hostIndex   hostIndex
	path, agent *pattern
	mirroring
	topics     topic
	hints      httpcache.Hints
	prior      accuracy.Prior
	coherence  gdo.Coherence
	sequential bool
	prefetch   Prefetch
	follow     Hosts
}

// A topic is keys that are decided together. A rule about one does not hide later rules about another.
type topic uint16

const (
	ofStorage topic = 1 << iota
	ofVary
	ofHash
	ofAccuracy
	ofCoherence
	ofAccess
	ofPrefetch
	ofExport
	ofMirrors
	ofFollow
	ofOffline
	ofLogins

	everyTopic = ^topic(0)
)

func compile(source Rule) (r *rule, err error) {
	r = &rule{Rule: source, hints: httpcache.Hints{NoHeuristic: source.Heuristic != nil && !*source.Heuristic, Immutable: source.Immutable, Vary: source.Vary, Estimate: source.Estimate != ""}}
	r.hosts, err = ParseHosts(r.Host)
	if err != nil {
		return nil, err
	}
	r.hostIndex.add(r.hosts)
	r.path, err = compilePattern(r.Path)
	if err != nil {
		return nil, fmt.Errorf("path is not a regular expression (%w): write it like '\\.iso$'", err)
	}
	r.agent, err = compilePattern(r.Agent)
	if err != nil {
		return nil, fmt.Errorf("agent is not a regular expression (%w): write it like '^curl/'", err)
	}
	for _, name := range r.path.SubexpNames() {
		if name != "" && hashes[Algorithm(name)] == nil {
			return nil, fmt.Errorf("path has a group named %q: name it md5, sha1, sha256, sha512 or blake2b256, or not at all", name)
		}
	}
	if r.Lifetime != "" {
		lifetime, err := ParseDuration("lifetime", r.Lifetime)
		if err != nil {
			return nil, err
		}
		r.hints.Lifetime = &lifetime
	}
	if err := r.compileTopics(); err != nil {
		return nil, err
	}
	switch {
	case slices.ContainsFunc(r.Type, func(t string) bool { return strings.Count(t, "/") != 1 || strings.ContainsAny(t, "; ") }):
		return nil, errors.New(`type takes media types without parameters, like ["text/html", "image/*"]`)
	case len(r.Host)+len(r.Path)+len(r.Agent)+len(r.Type)+len(r.Origin) == 0:
		return nil, errors.New("it has no condition: give it a host, path, agent, type or origin (path = '/' matches everything)")
	case len(r.Signature) > 0 && (len(r.Host) == 0 || len(r.Agent)+len(r.Type) > 0):
		return nil, errors.New("signature changes the cache key: give the rule a host, and no agent or type")
	case r.Logins != nil && *r.Logins && !r.namesHosts():
		return nil, errors.New(`logins stores private content: give the rule the hosts that it is for, like host = ["registry.lab.example"]`)
	case len(r.Follow) > 0 && !r.namesHosts():
		return nil, errors.New(`follow lets an origin send the node to other hosts: give the rule the host that redirects, like host = ["downloads.lab.example"]`)
	case slices.ContainsFunc(r.Vary, func(name string) bool { return !httpguts.ValidHeaderFieldName(name) }):
		return nil, errors.New(`vary takes field names, one in each string, like ["Accept"]`)
	}
	return r, nil
}

// namesHosts reports whether the rule is for certain hosts only.
func (r *rule) namesHosts() bool {
	return r.Origin != "" || len(r.hosts) > 0 && !slices.Contains(r.hosts, "*")
}

func (r *rule) compileFollow() (Hosts, error) {
	hosts, err := ParseHosts(r.Follow)
	if err != nil {
		return nil, fmt.Errorf("follow: %w", err)
	}
	return hosts, nil
}

func (r *rule) compileTopics() (err error) {
	var errs [7]error
	r.prior, errs[0] = r.compilePrior()
	r.coherence, r.sequential, errs[1] = r.compileUpkeep()
	_, errs[2] = choose("access", r.Access, []string{"partial", "full"})
	r.prefetch, errs[3] = ParsePrefetch(r.Prefetch)
	r.mirroring, errs[5] = r.compileMirroring()
	r.follow, errs[6] = r.compileFollow()
	if r.Accuracy != nil {
		_, errs[4] = ParseAccuracy(fmt.Sprint(*r.Accuracy))
	}
	namesHash := slices.Max(r.path.SubexpNames()) != ""
	for topic, speaks := range map[topic]bool{
		ofStorage:  r.Lifetime != "" || r.Heuristic != nil || r.Immutable || r.Vary != nil || r.Signature != nil || r.Estimate != "" || r.Pages != nil || namesHash,
		ofHash:     namesHash,
		ofAccuracy: r.Accuracy != nil, ofCoherence: r.Upkeep != Upkeep{}, ofAccess: r.Access != "", ofPrefetch: r.Prefetch != nil,
		ofExport: r.Export != nil, ofMirrors: r.Origin != "",
		ofFollow: r.Follow != nil, ofOffline: r.Offline != nil, ofLogins: r.Logins != nil,
	} {
		if speaks {
			r.topics |= topic
		}
	}
	r.topics = cmp.Or(r.topics, ofStorage|ofHash|ofFollow|ofOffline) // one with only conditions exempts its URLs from the built-in rules
	// An index's name can also be that of a package, as quick.db is on npm. So a rule that only marks an index leaves vary to later ones.
	isIndex := r.hints.Lifetime != nil && *r.hints.Lifetime == 0
	if r.topics&ofStorage != 0 && (!isIndex || r.Vary != nil) {
		r.topics |= ofVary
	}
	return cmp.Or(errs[:]...)
}

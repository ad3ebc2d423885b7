// Package policy is the rules by URL: how long a reply lives where its origin is
// silent, how its copies are kept in step, and what is fetched ahead.
package policy

import (
	_ "embed"
	"encoding/hex"
	"fmt"
	"hash"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/dcc-cache/dcc/gdo"
	"github.com/dcc-cache/dcc/internal/accuracy"
	"github.com/dcc-cache/dcc/internal/httpcache"
)

// Builtin is the built-in rules, in the config file's syntax.
//
//go:embed builtin.toml
var Builtin string

// Defaults stand where no rule speaks.
type Defaults struct {
	// Accuracy is accuracy.Default if it is zero.
	Accuracy float64
	Prefetch Prefetch
}

// A Policy is a list of rules, ready for use.
type Policy struct {
	rules, signed, mirrored, hashed []*rule
	defaults                        Defaults
}

// New returns the user's rules followed by the built-in ones that they do not replace.
func New(user []Rule) (*Policy, error) {
	var builtin struct {
		Rules []Rule `toml:"rule"`
	}
	if err := toml.Unmarshal([]byte(Builtin), &builtin); err != nil {
		return nil, err
	}
	replaced := func(b Rule) bool { return slices.ContainsFunc(user, func(u Rule) bool { return u.Name == b.Name }) }
	p := &Policy{defaults: Defaults{Accuracy: accuracy.Default}}
	for i, r := range slices.Concat(user, slices.DeleteFunc(builtin.Rules, replaced)) {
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
		p.rules = append(p.rules, compiled)
		if len(r.Signature) > 0 {
			p.signed = append(p.signed, compiled)
		}
		if compiled.topics&ofHash != 0 {
			p.hashed = append(p.hashed, compiled)
		}
		if r.Origin != "" {
			p.mirrored = append(p.mirrored, compiled)
		}
	}
	return p, nil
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
}

// Match decides each topic by the first rule that matches and speaks of it.
func (p *Policy) Match(s Subject) Verdict {
	v := Verdict{Accuracy: p.defaults.Accuracy, Prefetch: p.defaults.Prefetch}
	var decided topic
	for _, r := range p.rules {
		open := r.topics &^ decided
		if open == 0 || !r.matches(s) {
			continue
		}
		decided, v.Rules = decided|open, append(v.Rules, r.Name)
		if open&ofStorage != 0 {
			sequential := v.AlwaysValidate
			v.Hints, v.Prior = r.hints, r.prior
			v.AlwaysValidate = sequential
			v.Pages = r.pagesAt(s.Path)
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
	}
	if v.NewHash != nil && decided&ofCoherence == 0 {
		v.Coherence.Model = gdo.Eventual // it has only one version, so there is no order to keep
	}
	return v
}

func (r *rule) matches(s Subject) bool {
	if r.origin != nil {
		if _, ok := r.below(s.Scheme, NormalHost(s.Scheme, s.Authority), s.Path); !ok {
			return false
		}
	}
	mediaType, _, _ := strings.Cut(s.ContentType, ";")
	isType := func(t string) bool {
		family, wild := strings.CutSuffix(t, "*")
		return strings.EqualFold(t, strings.TrimSpace(mediaType)) || wild && strings.HasPrefix(strings.ToLower(mediaType), strings.ToLower(family))
	}
	return (len(r.Host) == 0 || r.hosts.Match(s.Host)) && (len(r.Type) == 0 || slices.ContainsFunc(r.Type, isType)) &&
		r.mayMatch(s.Path) && r.agent.MatchString(s.Agent) && r.path.MatchString(s.Path)
}

// mayMatch is a quick test that every path passes which the rule matches.
func (r *rule) mayMatch(path string) bool {
	return r.needles == nil || slices.ContainsFunc(r.needles, func(needle string) bool { return strings.Contains(path, needle) })
}

// MayNameHash is a quick test that every request target passes for which Match can give a hash.
func (p *Policy) MayNameHash(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	return slices.ContainsFunc(p.hashed, func(r *rule) bool {
		return r.path.NumSubexp() > 0 && r.mayMatch(path) && r.path.MatchString(path)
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

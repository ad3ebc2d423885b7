// Package policy is what dcc knows about URLs beyond HTTP: which are package
// indexes, which name their content by hash, and which carry signatures.
package policy

import (
	"crypto/md5"  //nolint:gosec // apt names files by it
	"crypto/sha1" //nolint:gosec // likewise
	"crypto/sha256"
	"crypto/sha512"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/crypto/blake2b"
	"golang.org/x/net/http/httpguts"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// Builtin is the built-in rules, in the config file's syntax.
//
//go:embed builtin.toml
var Builtin string

// A Rule is a [[rule]] section. It matches if all the conditions that it has do.
type Rule struct {
	Name     string `toml:"name"`
	Disabled bool   `toml:"disabled"`

	Host  []string `toml:"host"`
	Path  string   `toml:"path"`
	Agent string   `toml:"agent"`
	Type  []string `toml:"type"`

	Lifetime  string   `toml:"lifetime"`
	Heuristic *bool    `toml:"heuristic"`
	Immutable bool     `toml:"immutable"`
	Vary      []string `toml:"vary"`
	Signature []string `toml:"signature"`
}

// hashes are the names that a group in a rule's path may have.
var hashes = map[string]func() hash.Hash{
	"md5": md5.New, "sha1": sha1.New, "sha256": sha256.New, "sha512": sha512.New,
	"blake2b256": func() hash.Hash {
		h, _ := blake2b.New256(nil) // only a key can be wrong
		return h
	},
}

type rule struct {
	Rule
	hosts       Hosts
	path, agent *regexp.Regexp
	needles     []string // one of which every matching path contains
	hints       httpcache.Hints
}

// A Policy is a list of rules, ready for use.
type Policy struct{ rules, signed []*rule }

// New returns the user's rules followed by the built-in ones that they do not replace.
func New(user []Rule) (*Policy, error) {
	var builtin struct {
		Rules []Rule `toml:"rule"`
	}
	if err := toml.Unmarshal([]byte(Builtin), &builtin); err != nil {
		return nil, err
	}
	replaced := func(b Rule) bool { return slices.ContainsFunc(user, func(u Rule) bool { return u.Name == b.Name }) }
	p := &Policy{}
	for i, r := range slices.Concat(user, slices.DeleteFunc(builtin.Rules, replaced)) {
		if r.Disabled {
			continue
		}
		compiled, err := compile(r)
		if err != nil {
			return nil, fmt.Errorf("rule %d: %w", i+1, err)
		}
		if p.rules = append(p.rules, compiled); len(r.Signature) > 0 {
			p.signed = append(p.signed, compiled)
		}
	}
	return p, nil
}

func compile(source Rule) (r *rule, err error) {
	r = &rule{Rule: source, hints: httpcache.Hints{NoHeuristic: source.Heuristic != nil && !*source.Heuristic, Immutable: source.Immutable, Vary: source.Vary}}
	if r.hosts, err = ParseHosts(r.Host); err != nil {
		return nil, err
	}
	if r.path, err = regexp.Compile(r.Path); err != nil {
		return nil, fmt.Errorf("path is not a regular expression (%w): write it like '\\.iso$'", err)
	}
	if tree, err := syntax.Parse(r.Path, syntax.Perl); err == nil {
		r.needles = needlesOf(tree)
	}
	if r.agent, err = regexp.Compile(r.Agent); err != nil {
		return nil, fmt.Errorf("agent is not a regular expression (%w): write it like '^curl/'", err)
	}
	for _, name := range r.path.SubexpNames() {
		if name != "" && hashes[name] == nil {
			return nil, fmt.Errorf("path has a group named %q: name it md5, sha1, sha256, sha512 or blake2b256, or not at all", name)
		}
	}
	if r.Lifetime != "" {
		lifetime, err := time.ParseDuration(r.Lifetime)
		if err != nil || lifetime < 0 {
			return nil, fmt.Errorf("lifetime %q is not a duration: write it like \"90s\" or \"24h\"", r.Lifetime)
		}
		r.hints.Lifetime = &lifetime
	}
	switch {
	case len(r.Host)+len(r.Path)+len(r.Agent)+len(r.Type) == 0:
		return nil, errors.New("it has no condition: give it a host, path, agent or type (path = '/' matches everything)")
	case len(r.Signature) > 0 && (len(r.Host) == 0 || len(r.Agent)+len(r.Type) > 0):
		return nil, errors.New("signature changes the cache key: give the rule a host, and no agent or type")
	case slices.ContainsFunc(r.Vary, func(name string) bool { return !httpguts.ValidHeaderFieldName(name) }):
		return nil, errors.New(`vary takes field names, one in each string, like ["Accept"]`)
	}
	return r, nil
}

// needlesOf returns strings of which each match has one, or nil. Searching for
// those first spares most misses a dozen regular expressions.
func needlesOf(re *syntax.Regexp) (needles []string) {
	shortest := func(list []string) int {
		return len(slices.MinFunc(list, func(a, b string) int { return len(a) - len(b) }))
	}
	switch re.Op {
	case syntax.OpLiteral:
		if text := string(re.Rune); re.Flags&syntax.FoldCase == 0 && !strings.ContainsRune(text, utf8.RuneError) {
			return []string{text}
		}
	case syntax.OpCapture, syntax.OpPlus, syntax.OpConcat:
		for _, sub := range re.Sub {
			if found := needlesOf(sub); found != nil && (needles == nil || shortest(found) > shortest(needles)) {
				needles = found
			}
		}
	case syntax.OpAlternate:
		for _, sub := range re.Sub {
			found := needlesOf(sub)
			if found == nil {
				return nil
			}
			needles = append(needles, found...)
		}
	}
	return needles
}

// A Subject is what rules are matched against.
type Subject struct {
	Host, Path         string
	Agent, ContentType string
}

// A Verdict is what the matching rule says.
type Verdict struct {
	httpcache.Hints
	// NewHash and Sum are set if the URL names the hash of its content.
	NewHash func() hash.Hash
	Sum     []byte
}

// Match applies the first rule that matches.
func (p *Policy) Match(s Subject) (v Verdict) {
	mediaType, _, _ := strings.Cut(s.ContentType, ";")
	isType := func(t string) bool { return strings.EqualFold(t, strings.TrimSpace(mediaType)) }
	inPath := func(needle string) bool { return strings.Contains(s.Path, needle) }
	for _, r := range p.rules {
		if len(r.Host) > 0 && !r.hosts.Match(s.Host) || len(r.Type) > 0 && !slices.ContainsFunc(r.Type, isType) ||
			r.needles != nil && !slices.ContainsFunc(r.needles, inPath) || !r.agent.MatchString(s.Agent) || !r.path.MatchString(s.Path) {
			continue
		}
		v.Hints = r.hints
		for i, group := range r.path.FindStringSubmatch(s.Path) {
			newHash := hashes[r.path.SubexpNames()[i]]
			if sum, err := hex.DecodeString(strings.ReplaceAll(group, "/", "")); newHash != nil && err == nil && len(sum) == newHash().Size() {
				v.NewHash, v.Sum = newHash, sum
			}
		}
		break
	}
	return v
}

package policy

import (
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/dcc-cache/dcc/internal/mirror"
)

// A mirroring is the part of a rule that says where else an origin's documents are.
type mirroring struct {
	origin    *prefix
	aliases   []*prefix
	providers []*mirror.Provider
}

// A prefix is the start of some URLs. Its host is normal, and a * in that stands for any text.
type prefix struct {
	scheme, host, path string
	// hostname is host without any port.
	hostname string
	wild     bool
}

func parsePrefix(text string) (*prefix, error) {
	parsed, err := mirror.ParsePrefix(text)
	if err != nil {
		return nil, err
	}
	return &prefix{
		scheme: parsed.Scheme, host: NormalHost(parsed.Scheme, parsed.Host), path: parsed.EscapedPath(),
		hostname: parsed.Hostname(), wild: strings.ContainsAny(parsed.Host, "*?["),
	}, nil
}

// join returns the URL in which rest follows the prefix.
func (p *prefix) join(rest string) string { return p.scheme + "://" + p.host + p.path + rest }

func (r *Rule) compileMirroring() (m mirroring, err error) {
	if r.Origin == "" {
		if len(r.Mirrors)+len(r.Aliases) > 0 {
			err = errors.New(`mirrors and aliases need the origin that they stand for, like origin = "http://deb.debian.org/debian/"`)
		}
		return m, err
	}
	if len(r.Host) > 0 {
		return m, errors.New("origin already names the host: leave host out")
	}
	m.origin, err = parsePrefix(r.Origin)
	if err != nil {
		return m, fmt.Errorf("origin: %w", err)
	}
	if strings.Contains(m.origin.host, "*") {
		return m, errors.New("origin must be one server: put the others in aliases")
	}
	for _, text := range r.Aliases {
		alias, err := parsePrefix(text)
		if err != nil {
			return m, fmt.Errorf("aliases: %w", err)
		}
		m.aliases = append(m.aliases, alias)
	}
	for _, text := range r.Mirrors {
		provider, err := mirror.New(text)
		if err != nil {
			return m, fmt.Errorf("mirrors: %w", err)
		}
		m.providers = append(m.providers, provider)
	}
	return m, nil
}

// NormalHost returns a host and port as they are in a cache key.
func NormalHost(scheme, host string) string {
	if scheme == "https" {
		return strings.TrimSuffix(strings.ToLower(host), ":443")
	}
	return strings.TrimSuffix(strings.ToLower(host), ":80")
}

// below returns what follows the prefix in a URL, whose host is normal.
func (p *prefix) below(scheme, host, target string) (rest string, ok bool) {
	matched := host == p.host
	if !matched && p.wild {
		matched, _ = path.Match(p.host, host)
	}
	if !matched || scheme != p.scheme {
		return "", false
	}
	return strings.CutPrefix(target, p.path)
}

func (m *mirroring) below(scheme, host, target string) (rest string, ok bool) {
	rest, ok = m.origin.below(scheme, host, target)
	for i := 0; !ok && i < len(m.aliases); i++ {
		rest, ok = m.aliases[i].below(scheme, host, target)
	}
	return rest, ok
}

// Fold returns the key that a URL shares with its origin's other mirrors, or "". Only files that are named
// by their version or their hash are folded. An index stays each mirror's own, since one mirror's index may
// name files that another lacks, and its parts must all be from one moment.
func (p *Policy) Fold(scheme, host, target string) string {
	for _, r := range p.mirrored {
		rest, ok := r.below(scheme, host, target)
		if !ok || len(r.aliases) == 0 || strings.ContainsAny(rest, "?\\") || strings.Contains(rest, "..") || strings.Contains(strings.ToLower(rest), "%2e") {
			continue
		}
		v := p.decide(Subject{Scheme: r.origin.scheme, Authority: r.origin.host, Host: r.origin.hostname, Path: r.origin.path + rest}, ofStorage)
		if v.IsLasting() {
			return r.origin.join(rest)
		}
		break
	}
	return ""
}

// FoldPrefix returns the start of the keys that the URLs with an alias's prefix may share with its origin, or "".
func (p *Policy) FoldPrefix(scheme, host, target string) string {
	for _, r := range p.mirrored {
		for _, alias := range r.aliases {
			// The prefix may end within the alias's path, or go beyond it.
			if rest, ok := alias.below(scheme, NormalHost(scheme, host), target); ok {
				return r.origin.join(rest)
			} else if path := alias.path; len(target) < len(path) && strings.HasPrefix(path, target) {
				if prefix := p.FoldPrefix(scheme, host, path); prefix != "" {
					return prefix
				}
			}
		}
	}
	return ""
}

// Providers returns the mirrors of a URL, and what follows their prefix.
func (p *Policy) Providers(scheme, host, target string) (providers []*mirror.Provider, rest string) {
	name, _, _ := strings.Cut(target, "?")
	host = NormalHost(scheme, host)
	for _, r := range p.mirrored {
		if rest, ok := r.below(scheme, host, target); ok && len(r.providers) > 0 && r.path.MatchString(name) {
			return r.providers, rest
		}
	}
	return nil, ""
}

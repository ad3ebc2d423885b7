package policy

import (
	"cmp"
	"net/url"
	"path/filepath"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/dcc-cache/dcc/internal/mirror"
)

// Meaning returns the hosts in a form that is the same for all lists that match the same names.
func (h Hosts) Meaning() string {
	sorted := sortedSet(h)
	var index hostIndex
	index.add(sorted)
	needed := slices.DeleteFunc(slices.Clone(sorted), func(host string) bool {
		return slices.ContainsFunc(index.suffixes, func(suffix string) bool { return host != "*"+suffix && strings.HasSuffix(host, suffix) })
	})
	return strings.Join(needed, " ")
}

// A statement is a rule without what makes no difference, such as its name and the order of its hosts.
type statement struct {
	text string
	// effect is text without the conditions.
	effect string
	topics topic
	hosts  Hosts
	// Every path that the rule matches starts with prefix and ends with suffix.
	prefix, suffix string
	// depth is the length of the longest chain of earlier rules that must stay ahead of it.
	depth int
}

// maxReordered bounds the work of comparing every rule with every other. Longer lists are taken in their order.
const maxReordered = 1000

// Meaning returns a user's rules in a form for comparing them with another's. Spelling makes no
// difference to it, and nor does the order of rules that plainly never decide the same thing.
// Nodes compare hashes of it, so a change to the form needs a new version of their label.
func Meaning(user []Rule) string {
	builtin, _ := compiledBuiltins() // New has reported any error.
	var replaced []string
	var statements []statement
	for _, source := range user {
		if slices.ContainsFunc(builtin, func(r *rule) bool { return r.Name == source.Name }) {
			replaced = append(replaced, source.Name)
		}
		if compiled, err := compile(source); err == nil && !source.Disabled {
			statements = append(statements, statementOf(compiled))
		}
	}
	if len(statements) <= maxReordered {
		statements = reorder(statements)
	}
	lines := sortedSet(replaced)
	for _, s := range statements {
		lines = append(lines, s.text)
	}
	return strings.Join(lines, "\n")
}

// reorder drops repeated rules, and sorts the others as far as that changes no verdict.
func reorder(statements []statement) (sorted []statement) {
	for _, s := range statements {
		if slices.ContainsFunc(sorted, func(earlier statement) bool { return earlier.text == s.text }) {
			continue
		}
		for _, earlier := range sorted {
			if s.competesWith(earlier) {
				s.depth = max(s.depth, earlier.depth+1)
			}
		}
		sorted = append(sorted, s)
	}
	slices.SortFunc(sorted, func(a, b statement) int { return cmp.Or(a.depth-b.depth, strings.Compare(a.text, b.text)) })
	return sorted
}

// competesWith reports whether it may matter which of two rules comes first.
func (s statement) competesWith(other statement) bool {
	return s.topics&other.topics != 0 && s.effect != other.effect &&
		(strings.HasPrefix(s.prefix, other.prefix) || strings.HasPrefix(other.prefix, s.prefix)) &&
		(strings.HasSuffix(s.suffix, other.suffix) || strings.HasSuffix(other.suffix, s.suffix)) &&
		(len(s.hosts) == 0 || len(other.hosts) == 0 || slices.ContainsFunc(s.hosts, other.hosts.Match) || slices.ContainsFunc(other.hosts, s.hosts.Match))
}

func statementOf(r *rule) statement {
	plain := r.Rule
	plain.Name = ""
	plain.Host, plain.Follow = sortedSet(r.hosts), sortedSet(r.follow)
	if r.Follow != nil && plain.Follow == nil {
		plain.Follow = []string{}
	}
	plain.Type, plain.Vary = sortedSet(lowered(r.Type)), sortedSet(lowered(r.Vary))
	plain.Signature, plain.Prefetch, plain.Aliases = sortedSet(r.Signature), sortedSet(r.Prefetch), sortedSet(r.Aliases)
	if r.hints.Lifetime != nil {
		plain.Lifetime = r.hints.Lifetime.String()
	}
	plain.Mirrors = slices.Clone(r.Mirrors)
	for i, provider := range plain.Mirrors {
		if mirror.IsFolder(provider) { // Each machine has it in a place of its own.
			plain.Mirrors[i] = filepath.Base(provider)
		}
	}
	s := statement{text: keysOf(plain), topics: r.topics, hosts: r.hosts}
	s.prefix, s.suffix = fixedEnds(r.Path)
	if origin, err := url.Parse(r.Origin); err == nil && r.Origin != "" && len(r.Aliases) == 0 {
		s.hosts = Hosts{plainHost(origin.Hostname())}
	}
	plain.Host, plain.Agent, plain.Type = nil, "", nil
	if slices.Max(r.path.SubexpNames()) == "" { // Otherwise the path also says where the hash is.
		plain.Path = ""
	}
	s.effect = keysOf(plain)
	return s
}

// keysOf writes only the keys that a rule has, so that a release which knows further keys writes the same.
func keysOf(r Rule) string {
	text, _ := toml.Marshal(r) // Its types cannot fail.
	return string(text)
}

// fixedEnds returns the literal text with which all matches of a pattern start and end, if it is anchored there.
func fixedEnds(pattern string) (prefix, suffix string) {
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil || parsed.Op != syntax.OpConcat {
		return "", ""
	}
	literal := func(anchor *syntax.Regexp, want syntax.Op, next *syntax.Regexp) string {
		if anchor.Op != want || next.Op != syntax.OpLiteral || next.Flags&syntax.FoldCase != 0 {
			return ""
		}
		return string(next.Rune)
	}
	parts, last := parsed.Sub, len(parsed.Sub)-1
	return literal(parts[0], syntax.OpBeginText, parts[1]), literal(parts[last], syntax.OpEndText, parts[last-1])
}

// sortedSet keeps the difference between no list and an empty one.
func sortedSet(words []string) []string {
	words = slices.Clone(words)
	slices.Sort(words)
	return slices.Compact(words)
}

func lowered(words []string) []string {
	words = slices.Clone(words)
	for i, word := range words {
		words[i] = strings.ToLower(word)
	}
	return words
}

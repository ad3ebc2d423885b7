package clients

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// localHosts is this machine, in the forms that no_proxy's readers take: some need the dot before a domain, and some
// know no networks. "[::1]" is left out, because Python's httpx refuses to start if the list has it.
var localHosts = []string{"localhost", ".localhost", "127.0.0.1", "127.0.0.0/8", "::1", "0.0.0.0"}

// LocalHosts returns the entries of no_proxy that stand for this machine.
func LocalHosts() []string { return slices.Clone(localHosts) }

// SplitHosts returns the entries of a list such as no_proxy, or a browser's, which may have semicolons.
func SplitHosts(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) })
}

// plainHost matches a host, a pattern or a network that means nothing else in any program's settings.
var plainHost = regexp.MustCompile(`^[\w.*:/\[\]-]+$`)

// PlainHosts returns the entries that are safe to copy into a program's settings.
func PlainHosts(hosts []string) []string {
	return slices.DeleteFunc(slices.Clone(hosts), func(host string) bool { return !plainHost.MatchString(host) })
}

// AddHosts appends the entries that a list lacks, and leaves its text as it is.
func AddHosts(list string, entries ...string) string {
	for _, entry := range entries {
		if !slices.Contains(SplitHosts(list), entry) {
			list = joinLists(list, entry)
		}
	}
	return list
}

func joinLists(lists ...string) string {
	return strings.Join(slices.DeleteFunc(lists, func(list string) bool { return list == "" }), ",")
}

// OwnNoProxy returns the hosts that the user's own no_proxy and NO_PROXY name, apart from this machine.
func OwnNoProxy(env Environment) []string {
	return slices.DeleteFunc(SplitHosts(env.ownNoProxy()), func(host string) bool { return slices.Contains(localHosts, host) })
}

// ownNoProxy merges the two variables, since programs differ in which one they read.
func (env Environment) ownNoProxy() string {
	lower, _ := env.ownValue(noProxyGroup, "no_proxy")
	upper, _ := env.ownValue(noProxyGroup, "NO_PROXY")
	if lower == "" {
		return upper
	}
	return AddHosts(lower, SplitHosts(upper)...)
}

// noProxy is the user's own list, and then this machine.
func (env Environment) noProxy() string {
	own := env.ownNoProxy()
	if slices.Contains(SplitHosts(own), "*") {
		// curl and Python take the star for every host only if it stands alone.
		return "*"
	}
	return AddHosts(own, localHosts...)
}

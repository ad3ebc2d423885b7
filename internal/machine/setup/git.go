package setup

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

const (
	// gitDirectFile turns the proxy off. It lies beside the file that includes it.
	gitDirectFile = "direct.gitconfig"
)

// git obeys no_proxy by itself, but has no such list among its settings. The rules for this machine are in a file of
// dcc's, which the user's file includes after its http.proxy, so that they take precedence.
func (p *planner) git() {
	path := filepath.Join(p.Home, ".gitconfig")
	other := filepath.Join(p.Config, "git", "config")
	if !exists(path) && exists(other) {
		path = other
	}

	rulesPath := filepath.Join(p.Config, "dcc", "localhost.gitconfig")
	rules := ownHeading + gitURLRules()
	if !p.includesRemotes(path) && !p.includesRemotes(other) {
		rules += gitRemoteRules()
		p.own(filepath.Join(p.Config, "dcc", gitDirectFile), 0o600, ownHeading+"[http]\n\tproxy = \"\"\n")
	}
	p.write(Change{Kind: ownFile, Path: rulesPath, Note: "Rules that send git direct to localhost.", content: []byte(rules), mode: 0o600})

	c := p.edit(path, "[http]", "\tproxy = "+p.Proxy.URL(), "\tsslCAInfo = "+quoted(p.bundleKeeping(p.view().Roots(clients.GitRoots))))
	p.writeIncluding(c, rulesPath)
}

// systemGit has no rules for remotes, because git would refuse to run for any user whose own files have such an include as
// includesRemotes looks for.
func (p *planner) systemGit() {
	rulesPath := p.ownPath("localhost.gitconfig")
	p.write(Change{Kind: ownFile, Path: rulesPath, Note: "Rules that send git direct to localhost.", content: []byte(ownHeading + gitURLRules()), mode: 0o644})
	c := p.edit(p.system("etc/gitconfig"), "[http]", "\tproxy = "+p.Proxy.URL(), "\tsslCAInfo = "+quoted(p.named(p.sharedBundle())))
	p.shareBundle(c.replacedValues("sslCAInfo")...)
	p.writeIncluding(c, p.named(rulesPath))
}

// writeIncluding adds a change to one of git's files, which then also includes another.
func (p *planner) writeIncluding(c Change, rulesPath string) {
	include := "\tpath = " + quoted(rulesPath)
	lines := split(c.content)
	if !slices.ContainsFunc(lines, func(line string) bool { return same(line, include) }) {
		c.content = lines.insert(len(lines), "[include]", include).bytes()
		c.Added = append(c.Added, "[include]", include)
	}
	p.write(c)
}

// gitURLRules cover only the default ports, because git has no pattern for a port here.
func gitURLRules() string {
	var rules strings.Builder
	for _, host := range []string{"localhost", "*.localhost", "*.*.localhost", "127.*.*.*", "[::1]", "0.0.0.0"} {
		for _, scheme := range []string{"http", "https"} {
			fmt.Fprintf(&rules, "[http \"%s://%s\"]\n\tproxy = \"\"\n", scheme, host)
		}
	}
	return rules.String()
}

// gitRemoteRules cover the other ports, in any repository that has such a remote, even while it is being cloned.
// git before 2.36 ignores them.
func gitRemoteRules() string {
	var rules strings.Builder
	for _, host := range []string{"localhost", "*.localhost", "127.*.*.*[0-9]", "[[]::1[]]", "0.0.0.0"} {
		for _, user := range []string{"", "*@"} {
			fmt.Fprintf(&rules, "[includeIf \"hasconfig:remote.*.url:http*://%s%s:[0-9]*/**\"]\n\tpath = %s\n", user, host, gitDirectFile)
		}
	}
	return rules.String()
}

// includesRemotes reports whether a file includes, on some condition, another that has a remote's URL.
// git refuses to run if it meets both that and a condition on remotes.
func (p *planner) includesRemotes(path string) bool {
	for _, included := range p.gitValues(path, `^includeif\..*\.path$`) {
		if !filepath.IsAbs(included) {
			included = filepath.Join(filepath.Dir(path), included)
		}
		if len(p.gitValues(included, `^remote\..*\.url$`)) > 0 {
			return true
		}
	}
	return false
}

// gitValues returns the values of the keys that match a pattern, with "~" expanded. git fails if there are none.
func (p *planner) gitValues(path, pattern string) []string {
	command := exec.CommandContext(p.ctx, "git", "config", "--file", path, "--includes", "--null", "--path", "--get-regexp", pattern) //nolint:gosec // The path is the user's own.
	output, _ := command.Output()
	var values []string
	for entry := range strings.SplitSeq(string(output), "\x00") {
		_, value, hasValue := strings.Cut(entry, "\n")
		if hasValue {
			values = append(values, value)
		}
	}
	return values
}

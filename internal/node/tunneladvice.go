package node

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/dashboard"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/text/shellword"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// presetNotes say what else comes with a host's preset.
var presetNotes = []struct{ preset, note string }{
	{policy.PackagesPreset, "The preset “packages” covers this host, with the other package repositories."},
	{policy.WebPreset, "The preset “web” covers this host, with other hosts of public libraries, fonts and documentation."},
}

// adviseOn says how to cache a host whose HTTPS has been tunnelled.
func (n *Node) adviseOn(host string) dashboard.Advice {
	now := n.current.Load()
	if now.settings.Exempts(host) {
		return dashboard.Advice{Note: "The setting no-intercept covers this host."}
	}
	if !now.intercepted.Match(host) {
		return interceptAdvice(now.settings.Listing(), host)
	}
	if err := n.signerError(); err != nil {
		return dashboard.Advice{Note: "Warning: " + trouble.Warning(tunnelsHTTPS, err) + "."}
	}
	return dashboard.Advice{Note: "dcc intercepts this host. These tunnels are from before that, or from a program or an origin that interception would break."}
}

// interceptAdvice is for a host that a node with those settings does not intercept.
func interceptAdvice(settings config.Listing, host string) dashboard.Advice {
	// A client chose the name, so it must not become a pattern or a flag.
	parsed, err := policy.ParseHosts([]string{host})
	if err != nil || strings.IndexAny(parsed[0], "*-") == 0 {
		return dashboard.Advice{Note: "dcc cannot intercept a host of this name."}
	}
	for _, p := range presetNotes {
		if policy.HostsOf(p.preset).Match(host) && !settings.Setting("preset").IsGiven() {
			return dashboard.Advice{Command: configSet(settings, "--add", "preset", p.preset), Preset: p.preset, Note: p.note}
		}
	}
	if intercept := settings.Setting("intercept"); intercept.IsGiven() {
		return dashboard.Advice{Note: "This node was started with " + intercept.Source + ", which overrides its config file. Add " + parsed[0] + " there, and restart it."}
	}
	return dashboard.Advice{Command: configSet(settings, "--add", "intercept", parsed[0])}
}

// configSet returns the command that changes the config file of the node with those settings.
func configSet(settings config.Listing, args ...string) string {
	words := slices.Concat([]string{"dcc", "config", "set"}, args)
	implied := map[string]string{}
	if settings.Value("data") == config.PackagedData {
		words = slices.Insert(words, 0, "sudo")
		implied = map[string]string{"data": config.PackagedData, "config": config.PackagedFile}
	}
	for _, name := range []string{"data", "config"} {
		path, err := filepath.Abs(settings.Value(name))
		if err == nil && settings.Setting(name).IsGiven() && path != implied[name] {
			words = append(words, "--"+name, path)
		}
	}
	for i, word := range words {
		words[i] = shellword.Quote(word)
	}
	return strings.Join(words, " ")
}

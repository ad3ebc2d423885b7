package trust

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

var chromiumPolicies = []string{
	"/etc/chromium/policies/managed/dcc.json", "/etc/chromium-browser/policies/managed/dcc.json", "/etc/opt/chrome/policies/managed/dcc.json",
}

// programsOfAgents leads from the start of a User-Agent to the program's name in `dcc setup`.
var programsOfAgents = map[string]string{
	"git/": "git", "cargo": "git", "Wget/": "wget", "pip/": "pip", "npm/": "npm", "pnpm/": "npm", "conda/": "conda", "Ruby": "gem",
}

// sharedRootsOf returns the files by which `sudo dcc setup` would have given the CA to a client with some User-Agent.
func sharedRootsOf(agent string) []string {
	switch {
	case agent == "":
		return []string{clients.SharedBundle("pip"), clients.SharedBundle("npm"), clients.SharedBundle("gem"), clients.SharedBundle("conda")}
	case strings.Contains(agent, "Firefox/"):
		return []string{clients.FirefoxCA}
	case strings.Contains(agent, "Chrome/"):
		return chromiumPolicies
	}
	for prefix, program := range programsOfAgents {
		if strings.HasPrefix(agent, prefix) {
			return []string{clients.SharedBundle(program)}
		}
	}
	return nil
}

// isSetUpForAnotherCA reports whether the system's settings give the client some CA but the node's. That is so on a
// clone of an image, from when its node has made a CA until those settings are refreshed.
func (c *client) isSetUpForAnotherCA(system clients.View) bool {
	inPolicy := base64.StdEncoding.AppendEncode(nil, c.authority.der)
	return slices.ContainsFunc(sharedRootsOf(c.agent), func(path string) bool {
		file := system.Read(path)
		return file != nil && !c.authority.isIn(file) && !bytes.Contains(file, inPolicy)
	})
}

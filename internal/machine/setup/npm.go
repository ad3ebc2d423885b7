package setup

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// npm reads no_proxy, and the noproxy of its global file, only while the user's file has no noproxy. So both are copied into that.
func (p *planner) npm() {
	path := filepath.Join(p.Home, ".npmrc")
	direct, isSet := npmNoProxy(p.read(path))
	if !isSet {
		direct = globalNPMNoProxy()
	}
	direct = clients.AddHosts(direct, clients.PlainHosts(p.NoProxy)...)
	// npm would match ::1 only in brackets. That is left out, because npm can reach such an address only through a proxy.
	direct = clients.AddHosts(direct, clients.LocalHosts()...)
	// With a cafile, npm ignores its other sources of roots.
	v := p.view()
	bundle := p.bundleKeeping(v.Roots(clients.NPMRoots), v.InlineNPMRoots(), v.Read(v.Env.Get("NODE_EXTRA_CA_CERTS")))
	p.set(path, "", "proxy="+p.Proxy.URL(), "https-proxy="+p.Proxy.URL(), "noproxy="+quoted(direct), "cafile="+quoted(bundle))
}

func globalNPMNoProxy() string {
	paths := []string{os.Getenv("npm_config_globalconfig"), os.Getenv("NPM_CONFIG_GLOBALCONFIG")}
	node, err := exec.LookPath("node")
	if err == nil {
		node, err = filepath.EvalSymlinks(node)
	}
	if err == nil {
		paths = append(paths, filepath.Join(filepath.Dir(node), "..", "etc", "npmrc"))
	}
	// Distributions move the file to /etc.
	for _, path := range append(paths, "/etc/npmrc") {
		file, err := os.ReadFile(path)
		if err == nil {
			list, _ := npmNoProxy(file)
			return list
		}
	}
	return ""
}

// npmNoProxy returns the noproxy of an npmrc file, which is one list, or lines of "noproxy[]" that add to it.
func npmNoProxy(file []byte) (list string, isSet bool) {
	isArray := false
	for _, line := range split(file) {
		key, section := keyOf(line)
		if section != "" {
			break
		}
		if key != "noproxy" && key != "noproxy[]" {
			continue
		}
		isSet = true
		isArray = isArray || key == "noproxy[]"
		if !isArray {
			list = ""
		}
		_, value, _ := strings.Cut(line, "=")
		list = clients.AddHosts(list, clients.SplitHosts(npmValue(value))...)
	}
	return list, isSet
}

// npmValue takes the quotes or the comment off a value.
func npmValue(value string) string {
	value = strings.TrimSpace(value)
	var unquoted string
	err := json.Unmarshal([]byte(value), &unquoted)
	if err == nil {
		return unquoted
	}
	comment := strings.IndexAny(value, ";#")
	if comment >= 0 {
		value = value[:comment]
	}
	return strings.Trim(value, "'\" \t")
}

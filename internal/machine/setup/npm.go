package setup

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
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
	// With a cafile, npm ignores its other sources of roots.
	v := p.view()
	bundle := p.bundleKeeping(v.Roots(clients.NPMRoots), v.InlineNPMRoots(), v.Read(v.Env.Get("NODE_EXTRA_CA_CERTS")))
	p.write(p.editNPM(path, direct, bundle))
}

// editNPM leaves ::1 without the brackets in which npm would match it, because npm can reach such an address only through a proxy.
func (p *planner) editNPM(path, direct, bundle string) Change {
	return p.edit(path, "", "proxy="+p.Proxy.URL(), "https-proxy="+p.Proxy.URL(), "noproxy="+quoted(p.directHosts(direct)), "cafile="+quoted(bundle))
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

// systemNPM covers pnpm and yarn 1 too.
func (p *planner) systemNPM() {
	var changes []Change
	var earlierRoots []string
	for _, file := range p.globalNPMFiles() {
		path := p.system(file)
		if p.valueIn(path, "ca") != "" {
			p.fail(fmt.Errorf("%s has certificates in `ca`, which npm would then ignore: put them in a file, and name that as `cafile`", path))
		}
		direct, _ := npmNoProxy(p.read(path))
		c := p.editNPM(path, direct, p.named(p.sharedBundle()))
		changes = append(changes, c)
		earlierRoots = append(earlierRoots, c.replacedValues("cafile")...)
	}
	p.shareBundle(earlierRoots...)
	for _, c := range changes {
		p.write(c)
	}
}

// globalNPMFiles returns Debian's file, and that of each installation. It is under node's prefix, unless npm was built with another.
func (p *planner) globalNPMFiles() []string {
	files := []string{"/etc/npmrc"}
	for _, node := range p.installations("node") {
		files = append(files, filepath.Join(node, "../../etc/npmrc"))
	}
	for _, npm := range p.installations("npm") {
		builtIn := p.readNamed(filepath.Join(npm, "../../npmrc"))
		named := clients.ValuesIn(builtIn, "globalconfig")
		for _, prefix := range clients.ValuesIn(builtIn, "prefix") {
			named = append(named, filepath.Join(prefix, "etc/npmrc"))
		}
		if len(named) > 0 && filepath.IsAbs(named[0]) {
			files = append(files, named[0])
		}
	}
	// Some distributions link one of them to another.
	for i, file := range files {
		target, err := filepath.EvalSymlinks(file)
		if err == nil && p.Root == "/" {
			files[i] = target
		}
	}
	slices.Sort(files)
	return slices.Compact(files)
}

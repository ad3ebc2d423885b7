package setup

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

var (
	// firstGoProxy matches a list that begins with a module proxy which the node can stand before.
	firstGoProxy = regexp.MustCompile(`^(?:https://)?([\w-]+(?:\.[\w-]+)+(?::\d+)?(?:/[\w./-]*)?)(?:[,|]|$)`)
	// earlierGoMirror matches what goModules put before the list, at any address.
	earlierGoMirror = regexp.MustCompile(`^http://[^/]+/go/[^,|]+\|`)
)

// goModules names the node as a module proxy, since go has no setting for an HTTP proxy. After "|", go tries the next on any failure.
func (p *planner) goModules() {
	path := cmp.Or(os.Getenv("GOENV"), filepath.Join(p.Config, "go", "env"))
	if path == "off" {
		p.fail(fmt.Errorf("GOENV is %s, so go reads no settings: unset it", path))
		return
	}
	p.setGoProxy(path, p.defaultGoProxy())
}

const usualGoProxy = "https://proxy.golang.org,direct"

// setGoProxy puts the node before the list in a file, or before the default if that has none.
func (p *planner) setGoProxy(path, byDefault string) {
	own := earlierGoMirror.ReplaceAllString(cmp.Or(p.valueIn(path, "GOPROXY"), byDefault), "")
	first := firstGoProxy.FindStringSubmatch(own)
	if first == nil {
		p.fail(fmt.Errorf("the GOPROXY in %s does not begin with an https address that needs no login: use `dcc exec`", path))
		return
	}
	p.set(path, "", "GOPROXY="+p.Proxy.URL()+"/go/"+strings.TrimSuffix(first[1], "/")+"|"+own)
	if os.Getenv("GOPROXY") != "" {
		p.note("This shell's GOPROXY overrides that.")
	}
}

// defaultGoProxy reads the toolchain's own file, which distributions change. Running go would leave files in the home.
func (p *planner) defaultGoProxy() string {
	program, _ := exec.LookPath("go")
	program, _ = filepath.EvalSymlinks(program)
	return cmp.Or(p.valueIn(filepath.Join(filepath.Dir(filepath.Dir(program)), "go.env"), "GOPROXY"), usualGoProxy)
}

// systemGo changes the defaults of each toolchain, which has such a file from Go 1.21 on.
func (p *planner) systemGo() {
	found := false
	for _, program := range p.installations("go", "/usr/local/go/bin/go") {
		path := p.system(filepath.Join(program, "../../go.env"))
		if exists(path) {
			found = true
			p.setGoProxy(path, usualGoProxy)
			p.note("Run this again after you upgrade Go.")
		}
	}
	if !found {
		p.leaveToUsers("no Go 1.21 or later is installed for all users")
	}
}

package setup

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// A tool is one way to set a program up. A program may have one for the user and one for the system.
type tool struct {
	name     string
	programs []string
	system   bool
	plan     func(*planner)
}

var chromiums = []string{"chromium", "chromium-browser", "google-chrome"}

var tools = []tool{
	{"pip", []string{"pip", "pip3"}, false, (*planner).pip},
	{"npm", []string{"npm"}, false, (*planner).npm},
	{"git", []string{"git"}, false, (*planner).git},
	{"chromium", chromiums, false, (*planner).chromium},
	{"chromium", chromiums, true, (*planner).chromiumPolicy},
	{"firefox", []string{"firefox", "firefox-esr", "/Applications/Firefox.app", `C:\Program Files\Mozilla Firefox`}, false, (*planner).firefox},
	{"apt", []string{"apt-get"}, true, (*planner).apt},
	{"system", []string{"/usr/sbin/update-ca-certificates", "update-ca-trust", "/usr/bin/security", `C:\Windows\System32\certutil.exe`}, true, (*planner).trustStore},
}

// pip has no setting for hosts to reach directly, and ignores no_proxy once its file names a proxy.
func (p *planner) pip() {
	path := filepath.Join(p.Config, "pip", "pip.conf")
	if runtime.GOOS == "windows" {
		path = filepath.Join(p.Config, "pip", "pip.ini")
	} else if runtime.GOOS == "darwin" && !exists(filepath.Dir(path)) {
		path = filepath.Join(p.Home, ".config", "pip", "pip.conf")
	}
	p.set(path, "[global]", "proxy = "+p.Proxy.URL(), "cert = "+p.Proxy.Bundle)
}

// quoted is a string as both git and npm read it.
func quoted(path string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(path) + `"`
}

func (p *planner) trustStore() {
	in := func(path string) string { return filepath.Join(p.Root, path) }
	c := Change{Kind: ownFile, Note: "A copy of " + p.Proxy.CA + ". Every program here then trusts that CA.", content: clients.CertificatesIn(p.read(p.Proxy.CA)), mode: 0o644}
	switch {
	case runtime.GOOS == "windows":
		c.Path = filepath.Join(os.Getenv("ProgramData"), "dcc", "ca.crt")
		c.Command, c.Reverse = []string{"certutil", "-addstore", "Root", c.Path}, []string{"certutil", "-delstore", "Root", p.authority().SerialNumber.Text(16)}
	case runtime.GOOS == "darwin":
		const keychain = "/Library/Keychains/System.keychain"
		c.Path = in("Library/Application Support/dcc/ca.crt")
		c.Command = []string{"security", "add-trusted-cert", "-d", "-r", "trustRoot", "-k", keychain, c.Path}
		c.Reverse = []string{"security", "delete-certificate", "-t", "-c", p.authority().Subject.CommonName, keychain}
	case isInstalled("update-ca-trust"):
		c.Path, c.Command = in("etc/pki/ca-trust/source/anchors/dcc.crt"), []string{"update-ca-trust"}
		if other := in("etc/ca-certificates/trust-source/anchors"); exists(other) {
			c.Path = filepath.Join(other, "dcc.crt")
		}
		c.Reverse = c.Command
		if p.Root != "/" {
			p.fail(errors.New("update-ca-trust works only on the running system: leave --root out"))
		}
	default:
		c.Path, c.Command = in("usr/local/share/ca-certificates/dcc.crt"), []string{"/usr/sbin/update-ca-certificates"}
		c.rewrites = []string{in("etc/ssl/certs/ca-certificates.crt")}
		if p.Root != "/" {
			c.Command = append(c.Command, "--localcertsdir", filepath.Dir(c.Path), "--etccertsdir", in("etc/ssl/certs"),
				"--certsconf", in("etc/ca-certificates.conf"), "--hooksdir", in("etc/ca-certificates/update.d"))
		}
		if java := in("etc/ssl/certs/java/cacerts"); exists(java) {
			c.rewrites = append(c.rewrites, java)
		}
		// Without --fresh its links would stay, and it tells its hooks, such as Java's, only of what is added.
		const script = `"$@" --fresh; for hook in "$0"etc/ca-certificates/update.d/*; do [ ! -x "$hook" ] || echo "-$0etc/ssl/certs/dcc.pem" | "$hook"; done`
		c.Reverse = append([]string{"sh", "-ec", script, strings.TrimSuffix(p.Root, "/") + "/"}, c.Command...)
	}
	p.write(c)
}

// chromium takes its proxy from the system's settings on macOS and Windows, and its roots from their stores.
func (p *planner) chromium() {
	for _, browser := range [][]string{{"chromium", "chromium", "chromium-browser"}, {"google-chrome", "google-chrome"}} {
		folder := filepath.Join(p.Config, browser[0])
		if !isInstalled(browser[1]) && !isInstalled(browser[len(browser)-1]) {
			continue
		}
		p.needClosed(folder)
		profiles, _ := filepath.Glob(filepath.Join(literal(folder), "Profile *"))
		for _, profile := range append(profiles, filepath.Join(folder, "Default")) {
			path := filepath.Join(profile, "Preferences")
			file := p.read(path)
			p.setPreference(path, fmt.Sprintf(`{"mode":"pac_script","pac_url":%q}`, p.pacURL(file, chromiumBypassList(file)...)))
		}
	}
	store := filepath.Join(p.Home, ".pki", "nssdb")
	if newer := filepath.Join(cmp.Or(os.Getenv("XDG_DATA_HOME"), filepath.Join(p.Home, ".local", "share")), "pki", "nssdb"); !exists(store) && exists(newer) {
		store = newer
	}
	p.trustIn(store)
}

// chromiumPolicy serves every user and profile.
func (p *planner) chromiumPolicy() {
	if isInstalled("chromium") || isInstalled("chromium-browser") {
		p.ownPolicy(filepath.Join(p.Root, "etc/chromium/policies/managed/dcc.json"))
	}
	if isInstalled("google-chrome") {
		p.ownPolicy(filepath.Join(p.Root, "etc/opt/chrome/policies/managed/dcc.json"))
	}
}

func (p *planner) ownPolicy(path string) {
	const policy = "{\"ProxySettings\": {\"ProxyMode\": \"pac_script\", \"ProxyPacUrl\": %q},\n \"CACertificates\": [%q]}\n"
	p.own(path, 0o644, fmt.Sprintf(policy, p.pacURL(p.read(path)), p.authorityText()))
}

// literal keeps Glob from reading a folder's name as a pattern.
func literal(folder string) string {
	return strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]").Replace(folder)
}

func (p *planner) firefox() {
	var profiles []string
	for _, folder := range []string{
		filepath.Join(p.Home, ".mozilla/firefox"), filepath.Join(p.Config, "mozilla/firefox"), filepath.Join(p.Home, "snap/firefox/common/.mozilla/firefox"),
		filepath.Join(p.Config, "Firefox/Profiles"), filepath.Join(p.Config, "Mozilla/Firefox/Profiles"),
	} {
		found, _ := filepath.Glob(filepath.Join(literal(folder), "*", "prefs.js"))
		profiles = append(profiles, found...)
	}
	if len(profiles) == 0 {
		p.fail(errors.New("it has no profile yet: start it once, and close it"))
	}
	for _, prefs := range profiles {
		p.needClosed(filepath.Dir(prefs))
		p.set(prefs, "", `user_pref("network.proxy.autoconfig_url", `+strconv.Quote(p.pacURL(p.read(prefs)))+`);`, `user_pref("network.proxy.type", 2);`)
		if runtime.GOOS == "linux" { // elsewhere it trusts the system's store
			p.trustIn(filepath.Dir(prefs))
		}
	}
}

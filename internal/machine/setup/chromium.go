package setup

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var chromiums = []string{"chromium", "chromium-browser", "google-chrome"}

// chromium takes its proxy from the system's settings on macOS and Windows, and its roots from their stores.
func (p *planner) chromium() {
	// On Ubuntu, both of Chromium's names lead to the snap.
	isOnlySnap := p.has(chromiumSnap.program()) && !exists(filepath.Join(p.Config, "chromium"))
	if (isInstalled("chromium") || isInstalled("chromium-browser")) && !isOnlySnap {
		p.chromiumProfiles(filepath.Join(p.Config, "chromium"))
		p.trustIn(p.chromiumDatabase())
	}
	if isInstalled("google-chrome") {
		p.chromiumProfiles(filepath.Join(p.Config, "google-chrome"))
		p.trustIn(p.chromiumDatabase())
	}
	for _, s := range sandboxedChromiums {
		if slices.ContainsFunc(signsOf(s), p.has) {
			p.sandboxedChromium(s)
		}
	}
}

func (p *planner) chromiumProfiles(folder string) {
	p.needClosed(folder)
	profiles, _ := filepath.Glob(filepath.Join(literal(folder), "Profile *"))
	for _, profile := range append(profiles, filepath.Join(folder, "Default")) {
		path := filepath.Join(profile, "Preferences")
		file := p.read(path)
		p.setPreference(path, fmt.Sprintf(`{"mode":"pac_script","pac_url":%q}`, p.pacURL(file, chromiumBypassList(file)...)))
	}
}

func (p *planner) chromiumDatabase() string {
	return chromiumDatabaseIn(p.Home, cmp.Or(os.Getenv("XDG_DATA_HOME"), filepath.Join(p.Home, ".local", "share")))
}

// chromiumDatabaseIn returns the older of two places unless only the newer exists, as Chromium chooses.
func chromiumDatabaseIn(home, data string) string {
	older, newer := filepath.Join(home, ".pki", "nssdb"), filepath.Join(data, "pki", "nssdb")
	if !exists(older) && exists(newer) {
		return newer
	}
	return older
}

func (p *planner) sandboxedChromium(s sandbox) {
	home := filepath.Join(p.Home, s.home())
	// snapd makes this link to the present revision's folder.
	current := filepath.Join(home, "current")
	if !exists(home) || s.isSnap && !exists(current) {
		p.leaveOut("%s has no profile yet: start it once, and close it", s)
		return
	}
	p.chromiumProfiles(filepath.Join(home, s.profiles[0]))
	if s.isSnap {
		p.trustIn(chromiumDatabaseIn(current, filepath.Join(current, ".local", "share")))
		return
	}
	// Which of the two a Flatpak reads depends on whether it may see the user's home.
	p.trustIn(chromiumDatabaseIn(home, filepath.Join(home, "data")))
	p.trustIn(p.chromiumDatabase())
}

// chromiumPolicy serves every user and profile.
func (p *planner) chromiumPolicy() {
	if p.has("chromium") || p.has("chromium-browser") {
		p.ownPolicy(p.system("etc/chromium/policies/managed/dcc.json"))
	}
	if p.has(chromiumSnap.program()) {
		p.ownPolicy(p.system("etc/chromium-browser/policies/managed/dcc.json"))
	}
	if p.has("google-chrome") {
		p.ownPolicy(p.system("etc/opt/chrome/policies/managed/dcc.json"))
	}
	p.leaveOutFlatpaks(sandboxedChromiums)
}

func (p *planner) ownPolicy(path string) {
	const policy = "{\"ProxySettings\": {\"ProxyMode\": \"pac_script\", \"ProxyPacUrl\": %q},\n \"CACertificates\": %s}\n"
	p.own(path, 0o644, fmt.Sprintf(policy, p.pacURL(p.read(path)), asJSON(append(p.otherPoliciesRoots(path), p.authorityText()))))
}

var competingPolicy = regexp.MustCompile(`"(Proxy\w+|CACertificates)"`)

// otherPoliciesRoots returns the certificates of the administrator's policies. Of two files that have one policy, Chromium
// takes only the one whose name sorts last.
func (p *planner) otherPoliciesRoots(own string) (roots []string) {
	paths, _ := filepath.Glob(filepath.Join(literal(filepath.Dir(own)), "*"))
	for _, path := range paths {
		var other struct {
			ProxySettings          struct{ ProxyMode, ProxyServer string }
			ProxyMode, ProxyServer string
			CACertificates         []string
		}
		if strings.HasPrefix(path, own) {
			continue
		}
		content := p.view().Read(path)
		err := json.Unmarshal(content, &other)
		// Chromium allows comments, and a comma at the end.
		if err != nil && competingPolicy.Match(content) {
			p.fail(fmt.Errorf("%s may have a policy for the proxy or for roots, but dcc cannot read it (%w): make it plain JSON", path, err))
		}
		if other.ProxySettings.ProxyMode != "" || other.ProxyMode != "" {
			parent := cmp.Or(other.ProxySettings.ProxyServer, other.ProxyServer, "URL")
			p.fail(fmt.Errorf("%s has a policy of yours for the proxy: take that out, and if it is needed, start the node with `--parent %s`", path, parent))
		}
		if other.CACertificates != nil && path > own {
			p.fail(fmt.Errorf("the CACertificates in %s would override dcc's: give it a name that sorts before %s", path, filepath.Base(own)))
		}
		if other.CACertificates != nil {
			roots = other.CACertificates
		}
	}
	return roots
}

package setup

import (
	"errors"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
)

var firefoxes = []string{"firefox", "firefox-esr", "/Applications/Firefox.app", `C:\Program Files\Mozilla Firefox`}

func (p *planner) firefox() {
	profiles := slices.Concat(
		firefoxProfiles(p.Home, ".mozilla/firefox"),
		firefoxProfiles(p.Config, "mozilla/firefox", "Firefox/Profiles", "Mozilla/Firefox/Profiles"))
	for _, s := range sandboxedFirefoxes {
		found := firefoxProfiles(filepath.Join(p.Home, s.home()), s.profiles...)
		if len(found) == 0 && slices.ContainsFunc(signsOf(s), p.has) {
			p.leaveOut("%s has no profile yet: start it once, and close it", s)
		}
		profiles = append(profiles, found...)
	}
	hasPolicy := p.Root != "" && runtime.GOOS == "linux"
	if len(profiles) == 0 && !hasPolicy {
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

// firefoxProfiles returns the preferences of each profile in some folders.
func firefoxProfiles(base string, folders ...string) (paths []string) {
	for _, folder := range folders {
		found, _ := filepath.Glob(filepath.Join(literal(base), folder, "*", "prefs.js"))
		paths = append(paths, found...)
	}
	return paths
}

package setup

import (
	"os"
	"path/filepath"
	"strings"
)

// flatpakHomes is the folder, in the user's home, where each Flatpak keeps its files.
const flatpakHomes = ".var/app"

// A sandbox is a browser's snap or Flatpak, which keeps its settings in a home of its own.
type sandbox struct {
	// name is a snap's name or a Flatpak's ID.
	name   string
	isSnap bool
	// profiles are where it may keep those, in that home.
	profiles []string
}

var (
	chromiumSnap       = sandbox{"chromium", true, []string{"common/chromium"}}
	sandboxedChromiums = []sandbox{
		chromiumSnap,
		{"org.chromium.Chromium", false, []string{"config/chromium"}},
		{"io.github.ungoogled_software.ungoogled_chromium", false, []string{"config/chromium"}},
		{"com.google.Chrome", false, []string{"config/google-chrome"}},
	}
	sandboxedFirefoxes = []sandbox{
		{"firefox", true, []string{"common/.mozilla/firefox", "common/.config/mozilla/firefox"}},
		{"org.mozilla.firefox", false, []string{".mozilla/firefox", "config/mozilla/firefox"}},
	}
)

func (s sandbox) String() string {
	if s.isSnap {
		return "the snap " + s.name
	}
	return "the Flatpak " + s.name
}

// home is relative to the user's.
func (s sandbox) home() string {
	if s.isSnap {
		return "snap/" + s.name
	}
	return flatpakHomes + "/" + s.name
}

func (s sandbox) program() string {
	if s.isSnap {
		return "/snap/bin/" + s.name
	}
	return "/var/lib/flatpak/app/" + s.name
}

// signsOf returns the paths which show that any of some sandboxes is here.
func signsOf(sandboxes ...sandbox) (signs []string) {
	for _, s := range sandboxes {
		signs = append(signs, s.program(), "~/"+s.home())
		if !s.isSnap {
			signs = append(signs, "~/.local/share/flatpak/app/"+s.name)
		}
	}
	return signs
}

// checkFlatpakClosed is checkClosed for a Flatpak, whose processes have other IDs inside it. Flatpak keeps a folder for
// each one that runs.
func checkFlatpakClosed(folder string) error {
	_, inside, _ := strings.Cut(filepath.ToSlash(folder), "/"+flatpakHomes+"/")
	name, _, _ := strings.Cut(inside, "/")
	instances, _ := filepath.Glob(filepath.Join(literal(os.Getenv("XDG_RUNTIME_DIR")), ".flatpak", "*", "info"))
	for _, path := range instances {
		info, _ := os.ReadFile(path)
		id, _ := os.ReadFile(filepath.Join(filepath.Dir(path), "pid"))
		if len(id) > 0 && strings.Contains(string(info), "\nname="+name+"\n") && exists("/proc/"+strings.TrimSpace(string(id))) {
			return errRunning
		}
	}
	return nil
}

// leaveOutFlatpaks names those that are installed for all users. They do not see the policies in /etc.
func (p *planner) leaveOutFlatpaks(sandboxes []sandbox) {
	for _, s := range sandboxes {
		if !s.isSnap && p.has(s.program()) {
			p.leaveToUsers(s.String() + " does not see the system's policies")
		}
	}
}

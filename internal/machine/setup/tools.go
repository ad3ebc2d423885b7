package setup

import (
	"runtime"
	"slices"
)

// A tool is one way to set a program up. A program may have one for the user and one for the system.
type tool struct {
	name string
	// programs are signs that it is here, as Machine.has takes them.
	programs []string
	scope    scope
	plan     func(*planner)
}

// A scope says whose settings a tool changes.
type scope int

const (
	oneUser scope = iota
	// theSystem is for programs that root runs.
	theSystem
	// allUsers is for the system's settings of programs that users run. Their places are known only for Linux.
	allUsers
)

func (m Machine) finds(t tool) bool {
	return (t.scope != allUsers || runtime.GOOS == "linux") && slices.ContainsFunc(t.programs, m.has)
}

var podmans = []string{"podman", "skopeo", "buildah"}

var tools = []tool{
	{"pip", []string{"pip", "pip3"}, oneUser, (*planner).pip},
	{"pip", []string{"pip", "pip3", "/usr/bin/python3"}, allUsers, (*planner).systemPip},
	{"npm", []string{"npm"}, oneUser, (*planner).npm},
	{"npm", []string{"npm"}, allUsers, (*planner).systemNPM},
	{"git", []string{"git"}, oneUser, (*planner).git},
	{"git", []string{"git"}, allUsers, (*planner).systemGit},
	{"chromium", slices.Concat(chromiums, signsOf(sandboxedChromiums...)), oneUser, (*planner).chromium},
	{"chromium", slices.Concat(chromiums, []string{chromiumSnap.program()}), allUsers, (*planner).chromiumPolicy},
	{"firefox", slices.Concat(firefoxes, signsOf(sandboxedFirefoxes...)), oneUser, (*planner).firefox},
	{"firefox", slices.Concat(firefoxes, signsOf(sandboxedFirefoxes...)), allUsers, (*planner).firefoxPolicy},
	{"apt", []string{"apt-get"}, theSystem, (*planner).apt},
	{"system", []string{"/usr/sbin/update-ca-certificates", "update-ca-trust", "/usr/bin/security", `C:\Windows\System32\certutil.exe`}, theSystem, (*planner).trustStore},
	{"dnf", []string{"dnf", "dnf5"}, theSystem, (*planner).dnf},
	{"pacman", []string{"pacman"}, theSystem, (*planner).pacman},
	{"docker", []string{"dockerd", "/usr/sbin/dockerd", dockerSnapSettings}, theSystem, (*planner).docker},
	{"containerd", []string{"containerd"}, theSystem, (*planner).containerd},
	{"podman", podmans, oneUser, (*planner).podman},
	{"podman", podmans, theSystem, (*planner).systemPodman},
	{"cargo", []string{"cargo", "~/.cargo/bin/cargo"}, oneUser, (*planner).cargo},
	{"cargo", []string{"cargo"}, allUsers, (*planner).systemCargo},
	{"go", []string{"go"}, oneUser, (*planner).goModules},
	{"go", []string{"go", "/usr/local/go/bin/go"}, allUsers, (*planner).systemGo},
	{"maven", []string{"mvn", "~/.m2"}, oneUser, (*planner).maven},
	{"maven", []string{"mvn"}, allUsers, (*planner).systemMaven},
	{"gradle", []string{"gradle", "~/.gradle"}, oneUser, (*planner).gradle},
	{"gradle", []string{"gradle"}, allUsers, (*planner).systemGradle},
	{"uv", []string{"uv"}, oneUser, (*planner).uv},
	{"uv", []string{"uv"}, allUsers, (*planner).systemUV},
	{"conda", []string{"conda", "mamba", "micromamba", "~/.conda/environments.txt"}, oneUser, (*planner).conda},
	{"conda", []string{"conda", "mamba", "micromamba", "/opt/conda"}, allUsers, (*planner).systemConda},
	{"yarn", []string{"yarn", "yarnpkg", "corepack"}, oneUser, (*planner).yarn},
	{"gem", []string{"gem"}, allUsers, (*planner).systemGem},
	{"wget", []string{"wget"}, allUsers, (*planner).systemWget},
}

// IsOptional reports whether a program is set up only when it is named. wget's file overrides its variables, and scripts
// that have nothing to do with the cache run it, so they would all fail while the node is stopped.
func IsOptional(name string) bool { return name == "wget" }

// NeedingTheNode returns those of the programs that, once set up, fail while the node is stopped. They have no way to fall back.
func NeedingTheNode(names []string) []string {
	return slices.DeleteFunc([]string{"pip", "npm", "git", "dnf", "cargo", "uv", "conda", "yarn", "gem", "wget"}, func(name string) bool { return !slices.Contains(names, name) })
}

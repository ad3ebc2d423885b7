package setup

import "slices"

// A tool is one way to set a program up. A program may have one for the user and one for the system.
type tool struct {
	name string
	// programs are signs that it is here, as Machine.has takes them.
	programs []string
	system   bool
	plan     func(*planner)
}

var podmans = []string{"podman", "skopeo", "buildah"}

var tools = []tool{
	{"pip", []string{"pip", "pip3"}, false, (*planner).pip},
	{"npm", []string{"npm"}, false, (*planner).npm},
	{"git", []string{"git"}, false, (*planner).git},
	{"chromium", slices.Concat(chromiums, signsOf(sandboxedChromiums...)), false, (*planner).chromium},
	{"chromium", slices.Concat(chromiums, []string{chromiumSnap.program()}), true, (*planner).chromiumPolicy},
	{"firefox", slices.Concat(firefoxes, signsOf(sandboxedFirefoxes...)), false, (*planner).firefox},
	{"apt", []string{"apt-get"}, true, (*planner).apt},
	{"system", []string{"/usr/sbin/update-ca-certificates", "update-ca-trust", "/usr/bin/security", `C:\Windows\System32\certutil.exe`}, true, (*planner).trustStore},
	{"dnf", []string{"dnf", "dnf5"}, true, (*planner).dnf},
	{"pacman", []string{"pacman"}, true, (*planner).pacman},
	{"docker", []string{"dockerd", "/usr/sbin/dockerd", dockerSnapSettings}, true, (*planner).docker},
	{"containerd", []string{"containerd"}, true, (*planner).containerd},
	{"podman", podmans, false, (*planner).podman},
	{"podman", podmans, true, (*planner).systemPodman},
	{"cargo", []string{"cargo", "~/.cargo/bin/cargo"}, false, (*planner).cargo},
	{"go", []string{"go"}, false, (*planner).goModules},
	{"maven", []string{"mvn", "~/.m2"}, false, (*planner).maven},
	{"gradle", []string{"gradle", "~/.gradle"}, false, (*planner).gradle},
	{"uv", []string{"uv"}, false, (*planner).uv},
	{"conda", []string{"conda", "mamba", "micromamba", "~/.conda/environments.txt"}, false, (*planner).conda},
	{"yarn", []string{"yarn", "yarnpkg", "corepack"}, false, (*planner).yarn},
}

// NeedingTheNode returns those of the programs that, once set up, fail while the node is stopped. They have no way to fall back.
func NeedingTheNode(names []string) []string {
	return slices.DeleteFunc([]string{"pip", "npm", "git", "dnf", "cargo", "uv", "conda", "yarn"}, func(name string) bool { return !slices.Contains(names, name) })
}

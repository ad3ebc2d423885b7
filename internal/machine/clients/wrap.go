package clients

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// wrapped lists the programs that no variable can set right. A folder at the head of the PATH has a link to dcc under each
// one's name, and dcc then runs the real program with further arguments.
var wrapped = []string{"aria2c", "dnf", "dnf5", "podman", "buildah", "docker", "wget", "curl"}

const wrapperFolderName = "bin"

// IsWrapped reports whether dcc stands in for the program at a path.
func IsWrapped(program string) bool { return slices.Contains(wrapped, filepath.Base(program)) }

// IsWrapper reports whether a path is one of those links.
func IsWrapper(program string) bool { return isWrapperFolder(filepath.Dir(program)) }

func isWrapperFolder(folder string) bool {
	return filepath.Base(filepath.Dir(folder)) == kitFolderName && strings.HasSuffix(folder, "-"+wrapperFolderName)
}

// ownPath returns the PATH without dcc's folder.
func (env Environment) ownPath() string {
	folders := slices.DeleteFunc(filepath.SplitList(env.Get("PATH")), isWrapperFolder)
	if len(folders) == len(filepath.SplitList(env.Get("PATH"))) {
		return env.Get("PATH")
	}
	return strings.Join(folders, string(filepath.ListSeparator))
}

// lookPath returns where a program is on the user's own PATH, or "".
func (env Environment) lookPath(program string) string {
	return firstProgram(program, filepath.SplitList(env.ownPath()))
}

func firstProgram(name string, folders []string) string {
	for _, folder := range folders {
		path, _ := filepath.Abs(filepath.Join(folder, name))
		_, err := exec.LookPath(path)
		if err == nil && !isWrapperFolder(folder) {
			return path
		}
	}
	return ""
}

// RealProgram returns the path of the program that a link to dcc stands in for, or "".
// One that comes before the links on the PATH has had its turn, and may be what ran the link.
func RealProgram(link string, env Environment) string {
	folders := filepath.SplitList(env.Get("PATH"))
	links := slices.IndexFunc(folders, isWrapperFolder)
	return firstProgram(filepath.Base(link), slices.Concat(folders[links+1:], folders[:links+1]))
}

// HideWrappers takes the links off this process's PATH. The real program may be a script that runs the next of its name.
func HideWrappers() error {
	return editProcess(func(e editor, env Environment) { setPath(e, env, env.ownPath()) })
}

func (k kit) needsWrapper(name string) bool {
	switch {
	case k.view.Env.lookPath(name) == "":
		return false
	case name == "docker":
		return k.isDockerPodman()
	// Roots in the files of these two would take the place of dcc's.
	case name == "wget":
		return k.view.Value(WgetRoots) != ""
	case name == "curl":
		return k.view.Value(CurlRoots) != ""
	}
	return true
}

// path returns the PATH with the links first, or the user's own if none is needed or can be made.
func (k kit) path() string {
	env := k.view.Env
	installed := slices.DeleteFunc(slices.Clone(wrapped), func(name string) bool { return !k.needsWrapper(name) })
	self, err := os.Executable()
	if err != nil || len(installed) == 0 || runtime.GOOS == "windows" {
		return env.ownPath()
	}
	folder := k.place(wrapperFolderName, []byte(self+"\n"+strings.Join(installed, "\n")))
	if folder == "" || strings.ContainsRune(folder, filepath.ListSeparator) || os.MkdirAll(folder, 0o700) != nil {
		return env.ownPath()
	}
	for _, name := range installed {
		err := os.Symlink(self, filepath.Join(folder, name))
		if err != nil && !errors.Is(err, os.ErrExist) {
			return env.ownPath()
		}
	}
	return folder + string(filepath.ListSeparator) + env.ownPath()
}

// Wrap returns the command line with which a program works under dcc's variables. If no arguments can make it work,
// isDirect says that it should have the user's own variables instead.
func Wrap(args []string, env Environment) (line []string, isDirect bool) {
	bundle := env.Get(bundleGroup.marker)
	if bundle == "" {
		return args, false
	}
	k := Proxy{Bundle: bundle}.newKit(env)
	switch filepath.Base(args[0]) {
	case "aria2c":
		if !hasOption(args, "--ca-certificate", "--conf-path") {
			return slices.Insert(slices.Clone(args), 1, "--ca-certificate="+k.bundleWith(k.view.Roots(Aria2Roots))), false
		}
	case "wget":
		if k.view.Value(WgetRoots) != "" && !hasOption(args, "--ca-certificate", "--config") {
			return slices.Insert(slices.Clone(args), 1, "--ca-certificate="+k.bundleWith(k.view.Roots(WgetRoots))), false
		}
	case "curl":
		// The option by which curl ignores its file has to come first.
		if k.view.Value(CurlRoots) != "" && !hasOption(args, "--cacert", "--config", "-K", "--disable", "-q") {
			return slices.Insert(slices.Clone(args), 1, "--cacert", k.bundleWith(k.view.Roots(CurlRoots))), false
		}
	case "dnf", "dnf5":
		if !hasOption(args, "--config", "-c") && !strings.Contains(strings.Join(args, " "), DNFRoots.Key) {
			return slices.Insert(slices.Clone(args), 1, "--setopt=sslcacert="+k.bundleWith(k.view.Roots(DNFRoots))), false
		}
	case "docker":
		if k.isDockerPodman() {
			return wrapPodman(args, k.view.Env)
		}
	case "podman", "buildah":
		return wrapPodman(args, k.view.Env)
	}
	return args, false
}

func hasOption(args []string, names ...string) bool {
	return slices.ContainsFunc(args, func(arg string) bool {
		name, _, _ := strings.Cut(arg, "=")
		return slices.Contains(names, name)
	})
}

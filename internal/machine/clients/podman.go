package clients

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// podmanSwitches are the global options that take no value.
var podmanSwitches = []string{"-r", "--remote", "--noout", "--syslog", "--transient-store", "-D", "--debug", "--help", "-h", "-v", "--version"}

// wrapPodman keeps dcc's variables out of containers, where the node's address is not the node and its CA is unknown.
// podman itself still pulls through the node where it can.
func wrapPodman(args []string, own Environment) (line []string, isDirect bool) {
	command, end := podmanCommand(args)
	hasOwnProxy := slices.ContainsFunc(proxyGroup.names, func(name string) bool { return own.Get(name) != "" })
	switch command {
	case "pull", "push", "search", "login", "manifest":
		return args, false
	case "build", "bud", "run", "create":
		if hasOption(args, "--http-proxy") {
			return args, false
		}
		// Containers need a proxy of the user's own. Only podman's run has the option.
		if hasOwnProxy || command == "run" && filepath.Base(args[0]) == "buildah" {
			return args, true
		}
		return slices.Insert(slices.Clone(args), end, "--http-proxy=false"), false
	}
	return args, true
}

// isDockerPodman reports whether docker is a link to podman, or a script that runs it. Docker itself passes no variables on.
func (k kit) isDockerPodman() bool {
	path, _ := filepath.EvalSymlinks(k.view.Env.lookPath("docker"))
	info, err := os.Stat(path)
	const longestScript = 4096
	return filepath.Base(path) == "podman" || err == nil && info.Size() < longestScript && bytes.Contains(k.view.Read(path), []byte("podman"))
}

// podmanCommand returns the command, with "image build" as "build" and so on, and the index of the argument after it.
func podmanCommand(args []string) (command string, end int) {
	for i := 1; i < len(args); i++ {
		arg := args[i]
		switch {
		case arg == "image" || arg == "container" || arg == "buildx" || arg == "builder":
		case !strings.HasPrefix(arg, "-"):
			return arg, i + 1
		case !strings.Contains(arg, "=") && !slices.Contains(podmanSwitches, arg):
			i++
		}
	}
	return "", len(args)
}

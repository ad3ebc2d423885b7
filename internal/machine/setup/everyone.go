package setup

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// systemPath is where the programs are that every user can run.
var systemPath = []string{"/usr/local/bin", "/usr/bin", "/bin"}

// systemView has no user's variables or files, so that what is written for all does not depend on who wrote it.
func systemView() clients.View {
	variables := map[string]string{"HOME": "/nonexistent", "PATH": strings.Join(systemPath, ":")}
	return clients.View{Env: func(name string) (string, bool) {
		value, isSet := variables[name]
		return value, isSet
	}}
}

// fileMode is that of a new file of settings.
func (p *planner) fileMode() os.FileMode {
	if p.scope == oneUser {
		return 0o600
	}
	return 0o644
}

// ownPath returns where a file of dcc's goes that a program's settings refer to.
func (p *planner) ownPath(name string) string {
	if p.scope == oneUser {
		return filepath.Join(p.Config, "dcc", name)
	}
	return p.system(filepath.Join(clients.SharedFolder, name))
}

// named returns the path by which settings refer to a file. Where the root is a folder that has a system in it, or that
// users cannot enter, they can find the file only once that folder is their "/".
func (p *planner) named(path string) string {
	isImage := exists(p.system("etc/passwd"))
	isPrivate := p.scope == allUsers && privatePart(p.Root, "/") != ""
	if p.scope == oneUser || !isImage && !isPrivate {
		return path
	}
	return filepath.Join("/", strings.TrimPrefix(path, p.Root))
}

// readNamed reads a file that the system's settings refer to.
func (p *planner) readNamed(path string) []byte {
	content := p.view().Read(p.system(path))
	if content == nil {
		return p.view().Read(path)
	}
	return content
}

// privatePart returns the file at a path, or a folder between that and top, if other users cannot use it. Otherwise it returns "".
func privatePart(path, top string) string {
	for ; path != top && path != filepath.Dir(path); path = filepath.Dir(path) {
		info, err := os.Stat(path)
		if err != nil {
			continue
		}
		needed := os.FileMode(0o004)
		if info.IsDir() {
			needed = 0o001
		}
		if info.Mode()&needed == 0 {
			return path
		}
	}
	return ""
}

// checkReadable leaves the mode of an administrator's file alone, since that may hold a password.
func (p *planner) checkReadable(path string) {
	private := privatePart(path, p.Root)
	if private != "" {
		p.leaveOut("not every user can read %s: if it holds no secret, run `sudo chmod a+rX %[1]s`", private)
	}
}

// installations returns the real paths of a program, in each place that is not one user's.
func (p *planner) installations(program string, usualPaths ...string) (found []string) {
	onPath, _ := exec.LookPath(program)
	candidates := append([]string{onPath}, usualPaths...)
	for _, folder := range systemPath {
		candidates = append(candidates, filepath.Join(folder, program))
	}
	root, _ := filepath.EvalSymlinks(p.Root)
	for _, candidate := range candidates {
		path, err := filepath.EvalSymlinks(p.system(candidate))
		if err == nil {
			path = filepath.Join("/", strings.TrimPrefix(path, root))
		} else {
			path, err = filepath.EvalSymlinks(candidate)
		}
		if err == nil && candidate != "" && isForAll(path) && !slices.Contains(found, path) {
			found = append(found, path)
		}
	}
	return found
}

// isForAll is false of a program in a home, and of a snap's, whose files cannot be written.
func isForAll(program string) bool {
	top, _, _ := strings.Cut(strings.TrimPrefix(program, "/"), "/")
	return !slices.Contains([]string{"home", "root", "snap", "nix"}, top) && privatePart(program, "/") == ""
}

// sharedBundle is the file of roots that shareBundle writes.
func (p *planner) sharedBundle() string {
	return filepath.Join(cmp.Or(p.Root, "/"), clients.SharedBundle(p.tool))
}

const keptRootsHeading = "# Also has the roots in "

var keptRoots = regexp.MustCompile(`(?m)^` + keptRootsHeading + `(.+)$`)

// shareBundle copies the node's bundle to where every user can read it, with the roots in the files that the program was
// given before. The copy names those files, so that the next one has their roots too, but not an earlier CA of the node's.
func (p *planner) shareBundle(earlier ...string) {
	path := p.sharedBundle()
	for _, match := range keptRoots.FindAllSubmatch(p.read(path), -1) {
		earlier = append(earlier, string(match[1]))
	}
	slices.Sort(earlier)
	heading, own := ownHeading, [][]byte{}
	for _, name := range slices.Compact(earlier) {
		roots := p.readNamed(name)
		if roots != nil && !strings.HasSuffix(filepath.Dir(name), clients.SharedFolder) {
			heading += keptRootsHeading + name + "\n"
			own = append(own, roots)
		}
	}
	merged, _ := clients.WithRoots(p.read(p.Proxy.Bundle), own...)
	note := "A copy of " + p.Proxy.Bundle + " that every user can read."
	if len(own) > 0 {
		note += " It keeps the roots that the program had before."
	}
	p.write(Change{Kind: ownFile, Path: path, Note: note, content: append([]byte(heading), merged...), mode: 0o644})
}

// replacedValues returns the values of a key in the lines that a change takes out.
func (c *Change) replacedValues(key string) []string {
	return clients.ValuesIn([]byte(strings.Join(c.Removed, "\n")), key)
}

// directHosts returns a list of hosts to reach directly, with those of no_proxy and this machine's names added.
func (p *planner) directHosts(own string) string {
	return clients.AddHosts(clients.AddHosts(own, clients.PlainHosts(p.NoProxy)...), clients.LocalHosts()...)
}

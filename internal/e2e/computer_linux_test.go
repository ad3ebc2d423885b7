package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// systemFolders are those of which each computer has a private overlay.
var systemFolders = []string{"/etc", "/opt", "/usr", "/var/lib", "/var/cache", "/var/log"}

// ownSettings are those of the machine that runs the tests. A computer starts without them.
var ownSettings = []string{
	"/etc/apt", "/etc/npmrc", "/usr/etc/npmrc", "/etc/pip.conf", "/etc/gemrc", "/etc/wgetrc", "/etc/yum.repos.d", "/etc/hosts", "/etc/resolv.conf",
	"/etc/ssl/certs", "/etc/ca-certificates.conf", "/usr/local/share/ca-certificates", javaTrustHook,
}

// javaTrustHook keeps Java's roots in step with the system's. It is slow, so only computers that run Java have it.
const javaTrustHook = "/etc/ca-certificates/update.d/jks-keystore"

// internetRoot is the one root certificate that a new computer trusts.
const internetRoot = "/usr/local/share/ca-certificates/internet.crt"

// A computer is a clean machine on a test's internet. It has a home of its own, and what it changes in the system's folders
// stays its own, so that `dcc setup` can run there as it does for users.
type computer struct {
	t   *testing.T
	web *internet
	// root has the overlays, and home is the user's folder, in which commands start.
	root, home string
	env        []string
	// launcher runs each command, as `dcc exec` does.
	launcher []string
}

func (web *internet) newComputer() *computer {
	t := web.t
	c := &computer{t: t, web: web, root: t.TempDir(), home: t.TempDir()}
	// Not every file system can hold the upper layer of an overlay.
	Need(t, "the right to mount", syscall.Mount("none", c.root, "tmpfs", 0, ""))
	t.Cleanup(func() { _ = syscall.Unmount(c.root, syscall.MNT_DETACH) })
	for _, folder := range systemFolders {
		c.overlay(folder)
	}
	for _, path := range ownSettings {
		c.remove(path)
	}
	c.write("/etc/hosts", "127.0.0.1 localhost "+Must(os.Hostname())+"\n")
	c.write("/etc/resolv.conf", "nameserver "+internetAddress+"\n")
	c.write("/etc/ca-certificates.conf", "")
	c.write("/etc/ssl/certs/ca-certificates.crt", string(web.authority.PEM()))
	c.write(internetRoot, string(web.authority.PEM()))
	Check(os.MkdirAll(c.path("/etc/apt/apt.conf.d"), 0o755))
	// Node has roots of its own, which the real internet's are among.
	c.env = []string{"HOME=" + c.home, "NODE_EXTRA_CA_CERTS=" + internetRoot}
	return c
}

func (c *computer) overlay(folder string) {
	upper, work := filepath.Join(c.root, "upper", folder), filepath.Join(c.root, "work", folder)
	for _, path := range []string{upper, work, c.path(folder)} {
		Check(os.MkdirAll(path, 0o755))
	}
	options := fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", folder, upper, work)
	Need(c.t, "overlay mounts", syscall.Mount("overlay", c.path(folder), "overlay", 0, options))
}

// path returns where the test finds a file of the computer's: one in a system folder, or a relative one in its home.
func (c *computer) path(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Join(c.root, name)
	}
	return filepath.Join(c.home, strings.TrimPrefix(name, "~/"))
}

// open returns the top folder of a file, and its path from there. No link leads from that folder to the real machine's files.
func (c *computer) open(name string) (*os.Root, string) {
	top := c.home
	if filepath.IsAbs(name) {
		top = c.root
	}
	return Must(os.OpenRoot(top)), Must(filepath.Rel(top, c.path(name)))
}

func (c *computer) write(name, content string) {
	top, path := c.open(name)
	defer func() { _ = top.Close() }()
	Check(top.MkdirAll(filepath.Dir(path), 0o755))
	Check(top.WriteFile(path, []byte(content), 0o644))
}

func (c *computer) remove(name string) {
	top, path := c.open(name)
	defer func() { _ = top.Close() }()
	Check(top.RemoveAll(path))
}

// read returns the one file that matches a pattern.
func (c *computer) read(pattern string) string {
	c.t.Helper()
	paths := Must(filepath.Glob(c.path(pattern)))
	if len(paths) != 1 {
		c.t.Fatalf("%s matches %v, want one file", pattern, paths)
	}
	return string(Must(os.ReadFile(paths[0])))
}

// enter returns the words that run a command with the computer's system folders in place.
func (c *computer) enter() []string {
	script := fmt.Sprintf(`for folder in %s; do mount --no-mtab --bind "$0$folder" $folder; done; exec "$@"`, strings.Join(systemFolders, " "))
	return []string{"unshare", "--mount", "sh", "-ec", script, c.root}
}

func (c *computer) command(args ...string) *exec.Cmd {
	args = slices.Concat(c.enter(), c.launcher, args)
	cmd := command(c.t, args[0], args[1:]...)
	cmd.Dir = c.home
	cmd.Env = append(cmd.Env, c.env...)
	return cmd
}

// run runs a command that must succeed, and returns its standard output.
func (c *computer) run(args ...string) string {
	c.t.Helper()
	return output(c.t, c.command(args...))
}

// runInProject is run in the folder "project" of the home.
func (c *computer) runInProject(args ...string) {
	c.t.Helper()
	cmd := c.command(args...)
	cmd.Dir = c.path("project")
	output(c.t, cmd)
}

// useExec has all later commands run under `dcc exec`.
func (c *computer) useExec(node *process) {
	c.launcher = []string{binary, "exec", "--data", node.data, "--"}
}

// setUp runs `dcc setup` for the programs, or for all that it finds. As root, that changes the user's settings and the system's.
func (c *computer) setUp(node *process, programs ...string) string {
	c.t.Helper()
	return c.run(append([]string{binary, "setup", "--yes", "--data", node.data}, programs...)...)
}

// addJava gives the computer Java's store of roots, as Debian keeps it.
func (c *computer) addJava() {
	hook, err := os.ReadFile(javaTrustHook)
	Need(c.t, "ca-certificates-java", err)
	Check(os.WriteFile(c.path(javaTrustHook), hook, 0o755))
	c.write("/etc/ssl/certs/java/cacerts", string(c.web.javaRoots()))
	// Java finds the home in the list of users, not in the environment.
	c.write("/etc/passwd", "root:x:0:0:root:"+c.home+":/bin/sh\nnobody:x:65534:65534::/nonexistent:/bin/sh\n")
	// These only make Java start sooner.
	c.env = append(c.env, "JAVA_TOOL_OPTIONS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
}

// javaRoots returns a store that has the internet's root. It is made once, since that is slow.
func (web *internet) javaRoots() []byte {
	if web.javaStore == nil {
		cmd := command(web.t, "keytool", "-importcert", "-noprompt", "-alias", "internet", "-keystore", "cacerts", "-storetype", "jks", "-storepass", "changeit")
		cmd.Stdin = strings.NewReader(string(web.authority.PEM()))
		output(web.t, cmd)
		web.javaStore = Must(os.ReadFile(filepath.Join(cmd.Dir, "cacerts")))
	}
	return web.javaStore
}

// writeOwnRoots saves a file with the internet's root and the lab's, and returns its path.
func (c *computer) writeOwnRoots() string {
	c.write("roots.pem", string(c.web.authority.PEM())+string(c.web.labAuthority.PEM()))
	return c.path("roots.pem")
}

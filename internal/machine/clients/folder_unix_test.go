//go:build unix

package clients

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

func valueIn(all []Variable, name string) string {
	return all[slices.IndexFunc(all, func(v Variable) bool { return v.Name == name })].Value
}

func TestOwnRootsAreKeptWithoutAHomeToWriteIn(t *testing.T) {
	dir, ownRoot := t.TempDir(), newRoot(t)
	proxy := Proxy{Addr: "127.0.0.1:8000", Bundle: writeFile(dir, "bundle.pem", newRoot(t))}
	ownFile, missing := writeFile(dir, "own.pem", ownRoot), filepath.Join(dir, "missing")
	for _, home := range []string{"", missing, ownFile} {
		env := variables{"HOME": home, "TMPDIR": t.TempDir(), "SSL_CERT_FILE": ownFile}
		// cargo reads SSL_CERT_FILE unless it is given the other.
		for _, name := range []string{"SSL_CERT_FILE", "CARGO_HTTP_CAINFO"} {
			bundle := Must(os.ReadFile(valueIn(proxy.Variables(env.lookUp), name)))
			if !strings.Contains(string(bundle), string(ownRoot)) {
				t.Errorf("with the home %q, %s lacks the user's root", home, name)
			}
		}
	}
	if isFolder(missing) {
		t.Error("a home was made")
	}
}

func TestAFolderThatOthersCanWriteIsKeptOffThePath(t *testing.T) {
	for name, spoil := range map[string]func(folder string) error{
		"open to all":        func(folder string) error { return os.Chmod(folder, 0o777) },
		"in one open to all": func(folder string) error { return os.Chmod(filepath.Dir(folder), 0o777) },
		"another user's":     func(folder string) error { return os.Chown(folder, os.Geteuid()+1, -1) },
	} {
		t.Run(name, func(t *testing.T) {
			cache, temporary := t.TempDir(), t.TempDir()
			folder := filepath.Join(cache, "dcc-clients")
			Check(os.Mkdir(folder, 0o700))
			Need(t, "root", spoil(folder))
			env := variables{"XDG_CACHE_HOME": cache, "TMPDIR": temporary, "PATH": filepath.Dir(writeFile(t.TempDir(), "podman", nil))}
			path := node.newKit(env.lookUp).path()
			if !strings.HasPrefix(path, temporary) {
				t.Errorf("the PATH is %s", path)
			}
		})
	}
}

// A script may be saved, or made under sudo or over ssh.
func TestAScriptKeepsThePathOfTheShellThatRunsIt(t *testing.T) {
	home := filepath.Join(t.TempDir(), `it's a "home" [$x]*`)
	env := variables{"HOME": home, "PATH": filepath.Dir(writeFile(home, "bin/podman", nil))}
	inEachShell(t, func(t *testing.T, shell string) {
		script := Must(node.SetScript(shell, env.lookUp))
		show := exec.CommandContext(t.Context(), shell, "-c", script+script+"printenv PATH")
		show.Env = []string{"PATH=/later:/usr/bin:/bin", "HOME=" + t.TempDir()}
		first, rest, _ := strings.Cut(string(Must(show.Output())), ":")
		if !isWrapperFolder(first) || !isFolder(first) || rest != "/later:/usr/bin:/bin\n" {
			t.Errorf("the PATH is %s:%s", first, rest)
		}
	})
}

func TestALinkLeadsToTheProgramThatFollowsItOnThePath(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	writeFile(dir, "earlier/podman", nil)
	want := writeFile(dir, "relative/podman", nil)
	writeFile(dir, "later/podman", nil)
	env := variables{"PATH": dir + "/earlier:/cache/dcc-clients/0-bin:relative:" + dir + "/later"}
	got := RealProgram("podman", env.lookUp)
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOnlyPlainFilesUnderTheRootAreRead(t *testing.T) {
	dir := t.TempDir()
	writeFile(dir, "outside", []byte("text"))
	writeFile(dir, "root/inside", []byte("text"))
	Check(syscall.Mkfifo(filepath.Join(dir, "root/pipe"), 0o600))
	// Such a file has no size. Some of its kind never end.
	Check(os.Symlink("/proc/self/status", filepath.Join(dir, "root/kernel")))
	view := View{Env: variables{}.lookUp, Root: filepath.Join(dir, "root"), Dir: "/"}
	for path, want := range map[string]string{"inside": "text", "/../outside": "", "../outside": "", "pipe": "", "kernel": ""} {
		got := string(view.Read(path))
		if got != want {
			t.Errorf("%s gave %.20q, want %q", path, got, want)
		}
	}
	// These would be the reader's own descriptors, and not the program's.
	view.Root = "/"
	file := Must(os.Open(filepath.Join(dir, "outside")))
	defer func() { Check(file.Close()) }()
	if view.Read(fmt.Sprint("/dev/fd/", file.Fd())) != nil {
		t.Error("a descriptor was read")
	}
}

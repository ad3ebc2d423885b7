package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestSetupMakesRealProgramsUseTheCacheAndUndoRestoresEveryByte(t *testing.T) {
	t.Parallel()
	need(t, "/usr/bin/pip3", "npm", "git", "chromium", "firefox-esr", "certutil", "apt-get", "/usr/sbin/update-ca-certificates")
	if !isolated(t) { // the browsers have errands of their own
		return
	}
	shell(t, "ip link set lo up")
	r := &registry{modified: time.Now().Add(-1000 * time.Hour)}
	r.origin = newOrigin(t, "https", r)
	node := up(t, t.TempDir(), reachable(t, r.origin)...)

	c := client{t: t, dir: t.TempDir()}
	home, root := filepath.Join(c.dir, "home"), filepath.Join(c.dir, "root")
	at := func(name string, args ...string) *exec.Cmd {
		cmd := command(t, name, args...)
		cmd.Env = append(cmd.Env, "HOME="+home)
		return cmd
	}
	dcc := func(args ...string) *exec.Cmd {
		return at(binary, append(args, "--data", node.data, "--root", root)...)
	}
	c.write("home/dotfiles/gitconfig", "[user]\r\n\tname = x\r\n[http]\r\n\tproxy = http://me:hunter2@127.0.0.1:1")
	Check(os.Symlink("dotfiles/gitconfig", filepath.Join(home, ".gitconfig")))
	c.write("home/.npmrc", "fund=false")
	c.write("home/.mozilla/firefox/p/prefs.js", "// Mozilla User Preferences\nuser_pref(\"network.proxy.type\", 0);\n")
	c.write("root/etc/ca-certificates.conf", "")
	c.write("root/usr/local/share/ca-certificates/other.crt", string(Must(os.ReadFile(r.roots))))
	c.write("root/usr/local/share/ca-certificates/third.crt", string(Must(ca.Open(t.TempDir())).PEM()))
	output(t, command(t, "sh", "-ec", `mkdir -p "$0/etc/ssl/certs"; /usr/sbin/update-ca-certificates --localcertsdir "$0/usr/local/share/ca-certificates" \
		--etccertsdir "$0/etc/ssl/certs" --certsconf "$0/etc/ca-certificates.conf" --hooksdir "$0/none"
		echo >>"$0/etc/ssl/certs/ca-certificates.crt"`, root))
	told := filepath.Join(t.TempDir(), "told")
	c.write("root/etc/ca-certificates/update.d/hook", "#!/bin/sh\ncat >>"+told)
	Check(os.Chmod(filepath.Join(root, "etc/ca-certificates/update.d/hook"), 0o755))
	before := tree(c.dir)

	refused, err := dcc("setup").CombinedOutput()
	has(t, string(refused), `^  - proxy = http://xxxxx@127.0.0.1:1$`, `^  \+ proxy = `+node.proxies[0], "nothing was changed")
	if err == nil {
		t.Error("it went ahead unasked")
	}
	wantTree(t, c.dir, before)
	output(t, dcc("setup", "--yes"))
	has(t, output(t, dcc("setup")), "Already set up: pip, npm, git, chromium, firefox, apt, system.", "Nothing to change")
	has(t, c.read("root/etc/ssl/certs/ca-certificates.crt"), regexp.QuoteMeta(node.run("ca")))
	output(t, dcc("setup", "--undo", "--yes"))
	wantTree(t, c.dir, before)
	has(t, string(Must(os.ReadFile(told))), `^-/.*/etc/ssl/certs/dcc.pem$`)

	output(t, dcc("setup", "--yes"))
	repository := client{t: t, dir: t.TempDir()}
	output(t, repository.command("sh", "-ec", "git init -q; git -c user.name=x -c user.email=x@x commit -q --allow-empty -m x; git update-server-info"))
	for _, path := range []string{"info/refs", "HEAD"} {
		r.put("/repo/"+path, []byte(repository.read(".git/"+path)))
	}
	r.put("/chromium.html", []byte("<p>a page"))
	r.put("/firefox.html", []byte("<p>a page"))
	c.write("apt.conf", fmt.Sprintf(`Dir::Etc "%s/etc/apt"; APT::Sandbox::User "root";`, root))
	apt := at("/usr/lib/apt/apt-helper", "download-file", r.url+publishDeb(t, r, "1.0.0"), "out.deb")
	apt.Env = append(apt.Env, "APT_CONFIG="+filepath.Join(c.dir, "apt.conf"))
	for path, cmd := range map[string]*exec.Cmd{
		publishWheel(t, r, "1.0.0"): at("/usr/bin/pip3", "download", "hello-dcc", "--index-url", r.url+"/simple/", "--disable-pip-version-check", "--retries=0"),
		publishNPM(t, r, "1.0.0"):   at("npm", "install", "hello-dcc", "--registry", r.url, "--no-audit", "--no-update-notifier", "--fetch-retries=0"),
		"/repo/HEAD":                at("git", "ls-remote", r.url+"/repo"),
		"_all.deb":                  apt,
		"/chromium.html": at("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir="+filepath.Join(home, ".config/chromium"),
			"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--dump-dom", r.url+"/chromium.html"),
		"/firefox.html": at("firefox-esr", "--headless", "--profile", filepath.Join(home, ".mozilla/firefox/p"), "--screenshot", r.url+"/firefox.html"),
	} {
		output(t, cmd)
		if !strings.Contains(node.run("ls"), path) {
			t.Errorf("%s did not go through the cache", cmd.Args[0])
		}
	}

	// The user's own settings count without the system's, and so do those of a browser that is open.
	lock := filepath.Join(home, ".config/chromium/SingletonLock")
	_ = os.Remove(lock)
	Check(os.Symlink(fmt.Sprint("host-", os.Getpid()), lock))
	has(t, output(t, at(binary, "doctor", "--data", node.data)), "Set up: pip, npm, git, chromium, firefox")
	Check(os.Remove(lock))

	detector := filepath.Join(root, "etc/apt/dcc-proxy")
	has(t, output(t, at(detector)), "^"+node.proxies[0]+"$")
	node.stop()
	has(t, output(t, at(detector)), "^DIRECT$")

	// The browsers have written their files anew.
	output(t, dcc("setup", "--undo", "--yes"))
	after := tree(c.dir)
	for _, path := range []string{".gitconfig", ".npmrc", ".config/pip/pip.conf"} {
		path = filepath.Join(home, path)
		if after[path] != before[path] {
			t.Errorf("%s is not restored", path)
		}
	}
	if left := c.read("home/.mozilla/firefox/p/prefs.js") + c.read("home/.config/chromium/Default/Preferences"); strings.Contains(left, "proxy.pac") {
		t.Error("a browser still has the proxy")
	}
}

func TestServiceUnitIsValidAndKeepsSecretsOut(t *testing.T) {
	t.Parallel()
	need(t, "systemd-analyze")
	node := &process{t: t, data: filepath.Join(t.TempDir(), `a "b" 5% $c`)}
	unit := node.run("service", "install", "--print", "--preset", "packages", "--offline")
	has(t, unit, `^ExecStart=".*" "up" "--data=.*/a \\"b\\" 5%% \$\$c" "--preset=packages" "--offline=true"$`)
	c := client{t: t, dir: t.TempDir()}
	c.write("dcc.service", unit)
	c.write("packaged.service", strings.ReplaceAll(string(Must(os.ReadFile("../../packaging/deb/dcc.service"))), "/usr/bin/dcc", binary))
	if out, err := c.command("systemd-analyze", "verify", "--man=no", "./dcc.service", "./packaged.service").CombinedOutput(); err != nil || strings.Contains(string(out), c.dir) {
		t.Errorf("%v: %s", err, out)
	}
	has(t, failure(node, "service", "install", "--print", "--join", "dcc1-x"), "an invite is a secret")
	has(t, failure(node, "service", "install", "--print", "--parent", "http://a:b@proxy.test:1"), "has a password")
}

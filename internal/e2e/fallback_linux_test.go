package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestAptFallsBackToItsEarlierProxy(t *testing.T) {
	t.Parallel()
	need(t, "apt-get")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node, earlier := web.up(), web.up()
	c := web.newComputer()
	c.write("/etc/apt/apt.conf.d/01proxy", `Acquire::http { Proxy "`+strings.Replace(earlier.proxies[0], "//", "//me:hunter2@", 1)+`/"; }; APT::Sandbox::User "root";`)
	said := c.setUp(node, "apt")
	has(t, said, "`--parent http://xxxxx@"+strings.TrimPrefix(earlier.proxies[0], "http://")+"/`")
	if strings.Contains(said+c.read("/etc/apt/dcc-proxy"), "hunter2") {
		t.Error("the password was printed or copied")
	}
	has(t, c.setUp(node, "apt"), "Nothing to change")
	fetch := func(url string) {
		web.put(url, []byte("a package"))
		c.run("/usr/lib/apt/apt-helper", "download-file", url, url[strings.LastIndex(url, "/")+1:])
	}
	fetch("http://files.test/first")
	has(t, node.run("ls"), "/first")
	node.stop()
	fetch("http://files.test/second")
	has(t, earlier.run("ls"), "/second")
	has(t, c.run("/etc/apt/dcc-proxy", "https://files.test/"), "^http://me:hunter2@")

	c.write("/etc/apt/apt.conf.d/01proxy", `Acquire::http::Proxy-Auto-Detect "/usr/bin/finder";`)
	c.write("/usr/bin/finder", "#!/bin/sh\necho http://found.test")
	Check(os.Chmod(c.path("/usr/bin/finder"), 0o755))
	has(t, c.setUp(node, "apt"), "/usr/bin/finder finds")
	has(t, c.run("/etc/apt/dcc-proxy", "http://files.test/"), "^http://found.test$")
}

func TestSetupBeforeThePackagedServiceHasStartedTrustsItsCA(t *testing.T) {
	t.Parallel()
	need(t, "apt-get", "useradd", "setpriv")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	c := web.newComputer()
	c.write("/usr/lib/systemd/system/dcc.service", string(Must(os.ReadFile("../../packaging/deb/dcc.service"))))
	c.write("/etc/dcc/dcc.toml", "listen = '127.0.0.1:8123'\npeer-listen = '127.0.0.1:0'\nintercept = ['files.test']\n")
	c.write("/var/lib/postinst", string(Must(os.ReadFile("../../packaging/deb/postinst"))))
	c.write("/etc/apt/apt.conf.d/01user", `APT::Sandbox::User "root";`)
	// The postinst must not reach this machine's systemd.
	c.run("sh", "-ec", `rm -rf /var/lib/dcc; install "$0" /usr/bin/dcc; mount -t tmpfs none /run; sh /var/lib/postinst configure`, binary)

	asNobody := []string{"setpriv", "--reuid=nobody", "--clear-groups", "env", "--chdir=/", "HOME=/nonexistent", "/usr/bin/dcc"}
	refusal, err := c.command(append(asNobody, "setup", "--yes")...).CombinedOutput()
	if err == nil {
		t.Error("a user set programs up for a CA that no node has")
	}
	has(t, string(refusal), "systemctl enable --now dcc")
	has(t, c.run(append(asNobody, "exec", "echo", "ran")...), "ran")

	has(t, c.run("env", "SUDO_USER=nobody", "/usr/bin/dcc", "setup", "--yes", "apt"), "127.0.0.1:8123, whose folder is /var/lib/dcc")
	_, err = os.Stat(c.path(".local/state/dcc"))
	if err == nil {
		t.Error("a CA was made in root's home")
	}
	node := &process{t: t, data: "/var/lib/dcc", program: "/usr/bin/dcc", prefix: slices.Concat(c.enter(), []string{"setpriv", "--reuid=dcc", "--regid=dcc", "--clear-groups"})}
	node.start("--config", "/etc/dcc/dcc.toml")
	web.put("https://files.test/file", []byte("a package"))
	c.run("/usr/lib/apt/apt-helper", "download-file", "https://files.test/file", "file")
	has(t, node.run("ls"), "https://files.test/file")
}

func TestTheRouteForGoModulesIsForGoAndForCachedHostsOnly(t *testing.T) {
	t.Parallel()
	need(t, "curl")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "go.test")
	c := web.newComputer()
	for _, host := range []string{"proxy.golang.org", "go.test", "other.test"} {
		web.put("https://"+host+"/a.test/!b/@v/list", []byte("v1.0.0"))
		web.put("https://"+host+"/page", []byte("a page"))
	}
	for _, ask := range []struct{ path, field, want string }{
		{"proxy.golang.org/a.test/%21b/@v/list", "Accept: */*", "200"},
		{"go.test/a.test/%21b/@v/list", "Accept: */*", "200"},
		{"other.test/a.test/%21b/@v/list", "Accept: */*", "404"},
		{"go.test/page", "Accept: */*", "404"},
		{"go.test/a.test/%21b/@v/list", "Sec-Fetch-Mode: navigate", "403"},
		{"go.test/a.test/%21b/@v/list", "Host: rebound.test", "403"},
		{"go.test/a.test/%21b/@v/list", "User-Agent: Mozilla/5.0", "403"},
	} {
		got := c.run("curl", "-so", "/dev/null", "-w", "%{http_code}", "-A", "Go-http-client/1.1", "-H", ask.field, node.proxies[0]+"/go/"+ask.path)
		if got != ask.want {
			t.Errorf("%s with %s: got %s, want %s", ask.path, ask.field, got, ask.want)
		}
	}
}

// `sudo -E` keeps the user's HOME, as sudo always does on macOS.
func TestSudoLeavesNothingInTheUsersHome(t *testing.T) {
	t.Parallel()
	need(t, "apt-get")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up()
	c := web.newComputer()
	const home = "/var/lib/user"
	c.write("/etc/passwd", "root:x:0:0::"+c.home+":/bin/sh\nuser:x:1000:1000::"+home+":/bin/sh\n")
	c.run("install", "-d", "-o", "user", home)
	sudo := []string{"env", "-u", "XDG_CONFIG_HOME", "-u", "XDG_CACHE_HOME", "SUDO_USER=user", "HOME=" + home, "TMPDIR=" + c.home, binary, "--data", node.data}
	c.run(append(sudo, "setup", "--yes", "apt")...)
	c.run(append(sudo, "env")...)
	left := c.run("ls", "-A", home)
	if left != "" {
		t.Errorf("the user's home has %s", left)
	}
	has(t, c.run(append(sudo, "setup", "--yes", "--undo")...), "^Undone")
}

func TestDoctorNamesASetUpThatIsOutOfDate(t *testing.T) {
	t.Parallel()
	need(t, "podman")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	c := web.newComputer()
	c.setUp(web.up(), "podman")
	report := c.run("sh", "-c", `"$0" doctor --data "$1"; true`, binary, web.up("--registry", "registry.test").data)
	has(t, report, "The set-up is out of date for: podman")
}

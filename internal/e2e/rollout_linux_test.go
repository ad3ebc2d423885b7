package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/admin"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const studentHome = "/var/lib/student"

// A labComputer has the package installed, and users who cannot read its node's key.
type labComputer struct {
	*computer
	node *process
}

func newLabComputer(web *internet, settings string) *labComputer {
	c := &labComputer{computer: web.newComputer()}
	c.write("/etc/passwd", "root:x:0:0::"+c.home+":/bin/sh\nteacher:x:1500:1500::/nonexistent:/bin/sh\n")
	c.write("/usr/lib/systemd/system/dcc.service", string(Must(os.ReadFile("../../packaging/deb/dcc.service"))))
	c.write("/etc/dcc/dcc.toml", "peer-listen = '127.0.0.1:0'\n"+settings)
	c.run("sh", "-ec", `rm -rf /var/lib/dcc /etc/gitconfig; install "$0" /usr/bin/dcc; chmod 640 /etc/dcc/dcc.toml`, binary)
	has(c.t, c.runScript("postinst", "configure"), "sudo systemctl enable --now dcc", "sudo dcc setup")
	return c
}

// runScript runs one of the package's scripts, which must not reach this machine's systemd.
func (c *labComputer) runScript(name string, args ...string) string {
	c.write("/var/lib/script", string(Must(os.ReadFile("../../packaging/deb/"+name))))
	return c.run(append([]string{"sh", "-ec", `mount -t tmpfs none /run; sh /var/lib/script "$@"`, name}, args...)...)
}

func (c *labComputer) startService() {
	c.run("install", "-d", "-o", "dcc", "-m", "711", "/var/lib/dcc")
	asService := []string{"setpriv", "--reuid=dcc", "--regid=dcc", "--clear-groups"}
	c.node = &process{t: c.t, data: "/var/lib/dcc", program: "/usr/bin/dcc", prefix: slices.Concat(c.enter(), asService)}
	c.node.start("--config", "/etc/dcc/dcc.toml")
}

// sudo runs dcc with the strictest umask.
func (c *labComputer) sudo(args ...string) string {
	c.t.Helper()
	return c.run(append([]string{"sh", "-c", `umask 077; SUDO_USER=teacher exec /usr/bin/dcc "$@"`, "sudo"}, args...)...)
}

func (c *labComputer) addStudent() {
	c.write("/etc/passwd", c.read("/etc/passwd")+"student:x:1501:1501::"+studentHome+":/bin/sh\n")
	c.run("install", "-d", "-o", "student", studentHome)
}

// asStudent returns the words that run a command with no variable that could lead it to the node or to a CA.
func asStudent(args ...string) []string {
	return append([]string{
		"setpriv", "--reuid=1501", "--regid=1501", "--clear-groups", "env", "-i", "--chdir=" + studentHome, "HOME=" + studentHome, "PATH=/usr/local/bin:/usr/bin:/bin",
	}, args...)
}

func (c *labComputer) wantCached(text string) {
	c.t.Helper()
	if !strings.Contains(c.node.run("ls"), text) {
		c.t.Errorf("%s did not go through the cache", text)
	}
}

func putRepository(web *internet, url string) {
	web.put(url+"/info/refs", []byte(strings.Repeat("1", 40)+"\trefs/heads/main\n"))
	web.put(url+"/HEAD", []byte("ref: refs/heads/main\n"))
}

func TestOneSetupCoversANewUser(t *testing.T) {
	t.Parallel()
	need(t, "/usr/bin/pip3", "npm", "git", "chromium", "firefox-esr", "useradd", "setpriv")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	publishToPyPI(web, "1.0.0")
	publishToNPM(web, "1.0.0")
	putRepository(web, "https://files.test/repo")
	web.put("https://files.test/chromium.html", []byte("<p>a page"))
	web.put("https://files.test/firefox.html", []byte("<p>a page"))
	c := newLabComputer(web, "intercept = ['files.test']\n")
	c.sudo("config", "set", "preset", "packages")
	c.write("/etc/firefox/policies/policies.json", `{"policies": {"DisableTelemetry": true}}`)
	c.write("/etc/pip.conf", "[global]\nretries = 0\n")
	before := tree(c.path("/etc"))

	has(t, c.sudo("setup", "--yes"), "^Done: pip, npm, git, chromium, firefox")
	c.startService()
	users := c.read("/etc/passwd")
	c.addStudent()
	for path, args := range map[string][]string{
		"hello_dcc-1.0.0-py3-none-any.whl": {"/usr/bin/pip3", "download", "hello-dcc", "--disable-pip-version-check"},
		"hello-dcc-1.0.0.tgz":              {"npm", "install", "hello-dcc", "--no-audit", "--no-update-notifier", "--fetch-retries=0"},
		"/repo/HEAD":                       {"git", "ls-remote", "https://files.test/repo"},
		"/chromium.html":                   {"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--dump-dom", "https://files.test/chromium.html"},
		"/firefox.html":                    {"firefox-esr", "--headless", "--screenshot", "https://files.test/firefox.html"},
	} {
		c.run(asStudent(args...)...)
		c.wantCached(path)
	}
	has(t, c.run(asStudent("dcc", "doctor")...), "Set up: pip, npm, git, chromium, firefox")

	if said := c.runScript("postinst", "configure", "1.0.0"); said != "" {
		t.Errorf("an upgrade says %q", said)
	}
	has(t, c.runScript("prerm", "remove"), "undoing 'sudo dcc setup'")
	c.write("/etc/passwd", users)
	// The computer began with a bundle, but without the links that belong beside it.
	for path := range tree(c.path("/etc/ssl/certs")) {
		if before[path] == "" {
			Check(os.Remove(path))
		}
	}
	wantTree(t, c.path("/etc"), before)
}

func TestACloneWithANewCAWorksAtOnceAndIsCachedAfterARefresh(t *testing.T) {
	t.Parallel()
	need(t, "/usr/bin/pip3", "git", "openssl", "useradd", "setpriv")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	publishToPyPI(web, "1.0.0")
	putRepository(web, "https://files.test/repo")
	c := newLabComputer(web, "preset = ['packages']\nintercept = ['files.test']\n")
	c.addStudent()
	c.sudo("setup", "--yes", "git", "pip", "system")
	imageCA := c.read("/var/lib/dcc/ca.pem")
	c.remove("/var/lib/dcc")
	c.startService()
	fetch := func() {
		c.run(asStudent("git", "ls-remote", "https://files.test/repo")...)
		c.run(asStudent("/usr/bin/pip3", "download", "hello-dcc", "--disable-pip-version-check", "--retries=0")...)
	}
	fetch()

	has(t, c.read("/usr/lib/systemd/system/dcc.service"), "^ExecStartPost=.* setup --refresh --data /var/lib/dcc$")
	has(t, c.run("/usr/bin/dcc", "setup", "--refresh", "--data", "/var/lib/dcc"), `^Done: pip, git, system\.`)
	has(t, c.sudo("setup", "--refresh"), "Nothing to change")
	fetch()
	c.wantCached("/repo/HEAD")
	c.wantCached("/simple/hello-dcc/")
	// The node took the system's roots while those had the image's CA.
	c.node.stop()
	c.startService()
	c.sudo("setup", "--refresh")
	if strings.Contains(c.read("/etc/dcc-clients/git-bundle.pem"), imageCA) {
		t.Error("git still trusts the image's CA")
	}
	c.run("openssl", "verify", "-no-CAfile", "-no-CAstore", "-CApath", "/etc/ssl/certs", "/var/lib/dcc/ca.pem")
}

func TestAnyUserCanLookAtThePackagedServiceButNotChangeIt(t *testing.T) {
	t.Parallel()
	need(t, "curl", "useradd", "setpriv")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	web.put("http://files.test/file", []byte("a file"))
	web.put("http://files.test/private", []byte("a letter"), "Cache-Control: private")
	c := newLabComputer(web, "parent = 'http://me:hunter2@127.0.0.1:1'\nparent-fallback = true\n")
	c.addStudent()
	c.startService()
	c.run("curl", "--proxy", c.node.proxies[0], "http://files.test/file", "http://files.test/private")

	has(t, c.run(asStudent("dcc", "status")...), c.node.status().Name)
	has(t, c.run(asStudent("dcc", "doctor")...), "is running", "The parent proxy cannot be reached")
	Until(t, true, func() bool {
		return strings.Contains(c.run(asStudent("dcc", "explain", "http://files.test/file")...), "Stored, because")
	})
	has(t, c.sudo("explain", "http://files.test/private"), "last request")
	if said := c.run(asStudent("dcc", "explain", "http://files.test/private")...); strings.Contains(said, "last request") {
		t.Errorf("a user learns of another's request: %s", said)
	}
	for _, args := range []string{"ls", "invite", "purge --all", "warm http://files.test/file", "reload", "leave", "link invite", "check", "dashboard"} {
		said, err := c.command(asStudent(strings.Fields("dcc " + args)...)...).CombinedOutput()
		if err == nil || !strings.Contains(string(said), "sudo") {
			t.Errorf("dcc %s: %v: %s", args, err, said)
		}
	}

	var guest struct{ Data struct{ Addr, Token string } }
	Check(json.Unmarshal([]byte(c.run(asStudent("cat", "/var/lib/dcc/guest.json")...)), &guest))
	ask := func(path string) string {
		return c.run("curl", "-si", "-H", "Authorization: Bearer "+guest.Data.Token, "-d", "{}", "http://"+guest.Data.Addr+path)
	}
	has(t, ask("/debug/pprof/"), http.StatusText(http.StatusForbidden))
	if settings := ask("/config"); !strings.Contains(settings, "127.0.0.1:1") || strings.Contains(settings, "hunter2") {
		t.Errorf("a user is shown %s", settings)
	}

	c.node.stop()
	said, _ := c.command(asStudent("dcc", "status")...).CombinedOutput()
	has(t, string(said), admin.ErrNotRunning.Error(), "sudo systemctl start dcc")
}

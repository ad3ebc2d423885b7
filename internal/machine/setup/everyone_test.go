package setup

import (
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// newImage returns a box with a system in its root, as sudo sees that.
func newImage(t *testing.T) box {
	if runtime.GOOS != "linux" {
		t.Skip("the settings for all users are Linux's")
	}
	b := newBox(t)
	for _, name := range strings.Fields("pip npm git gem wget firefox chromium") {
		Check(os.WriteFile(filepath.Join(os.Getenv("PATH"), name), []byte("#!/bin/sh\n"), 0o700))
	}
	b.machine.Home = ""
	b.share("etc/passwd", "")
	return b
}

func (b box) inRoot(name string) string { return filepath.Join(b.machine.Root, name) }

func (b box) share(name, text string) {
	Check(os.MkdirAll(filepath.Dir(b.inRoot(name)), 0o755))
	Check(os.WriteFile(b.inRoot(name), []byte(text), 0o644))
}

func (b box) shared(name string) string { return string(Must(os.ReadFile(b.inRoot(name)))) }

const firefoxPolicies = "etc/firefox/policies/policies.json"

var administratorsFiles = []struct{ tool, path, before, want string }{
	{"pip", "etc/pip.conf", "[global]\ntimeout = 5\n", "timeout = 5\nproxy = http://127.0.0.1:8000\ncert = /etc/dcc-clients/pip-bundle.pem\n"},
	{"npm", "etc/npmrc", "noproxy=a.test\nfund=false\n", `noproxy="a.test,wiki.test,localhost`},
	{"git", "etc/gitconfig", "[http]\n\tsslVersion = tlsv1.3\n", "sslCAInfo = \"/etc/dcc-clients/git-bundle.pem\"\n[include]\n\tpath = \"/etc/dcc-clients/"},
	{"go", "usr/local/go/go.env", "GOPROXY=https://go.test\nGOSUMDB=off\n", "GOPROXY=http://127.0.0.1:8000/go/go.test|https://go.test\n"},
	{"maven", "etc/mavenrc", "MAVEN_OPTS=-Xmx1g\n", "-Xmx1g\ntest ! -r '/etc/dcc-clients/mavenrc'"},
	{"uv", "etc/uv/uv.toml", "offline = false\n", "offline = false\nhttp-proxy = "},
	{"gem", "etc/gemrc", "---\n:ssl_ca_cert: /none\n:sources:\n- https://a.test\n", "- https://a.test\nhttp_proxy: "},
	{"wget", "etc/wgetrc", "tries = 3\nHTTPS-Proxy = old.test:1\n", "tries = 3\nhttp_proxy = "},
	{"firefox", firefoxPolicies, `{"policies": {"Proxy": {"Mode": "none", "Locked": true}}}`, `"Mode": "autoConfig", "Locked": true}`},
	{"firefox", firefoxPolicies, `{"policies": {"Certificates": {"Install": ["a.pem"]}}}`, `["a.pem","/etc/firefox/policies/certificates/dcc.pem"]`},
}

func TestSettingsForAllUsersKeepTheAdministratorsAndAreUndone(t *testing.T) {
	for _, c := range administratorsFiles {
		t.Run(c.tool, func(t *testing.T) {
			b := newImage(t)
			b.share("usr/local/go/bin/go", "")
			b.share(c.path, c.before)
			files := b.files()
			plan := b.setUp(c.tool)
			if !strings.Contains(b.shared(c.path), c.want) {
				t.Errorf("got %q, want it to have %q (%q)", b.shared(c.path), c.want, plan.Skipped)
			}
			Check(filepath.WalkDir(b.machine.Root, func(path string, _ fs.DirEntry, err error) error {
				content, _ := os.ReadFile(path)
				if privatePart(path, b.machine.Root) != "" || strings.Contains(string(content), filepath.Dir(b.dir)) {
					t.Errorf("%s is private, or names a private folder", path)
				}
				return err
			}))
			b.machine.NoProxy = nil
			if again := b.setUp(c.tool); len(again.Done) != 1 {
				t.Errorf("a second run found %+v", again)
			}
			b.undo()
			if !maps.Equal(b.files(), files) {
				t.Errorf("got %q, want %q", b.files(), files)
			}

			b.setUp(c.tool)
			b.share(c.path, b.shared(c.path)+"\n")
			b.undo()
			if strings.Contains(b.shared(c.path), "dcc") || strings.Contains(b.shared(c.path), ":8000") || len(b.shared(c.path)) < len(c.before) {
				t.Errorf("once it had changed, %q was undone to %q", c.before, b.shared(c.path))
			}
		})
	}
}

func TestTheAdministratorsRootsOutlastANewCA(t *testing.T) {
	b := newImage(t)
	own := string(Must(ca.Open(t.TempDir())).PEM())
	b.share("etc/own.pem", own)
	b.share("etc/pip.conf", "[global]\ncert = /etc/own.pem\n")
	b.setUp("pip")
	earlier := string(Must(os.ReadFile(b.machine.Proxy.CA)))
	b.machine.Proxy = newImage(t).machine.Proxy
	b.setUp("pip")
	bundle := b.shared("etc/dcc-clients/pip-bundle.pem")
	if !strings.Contains(bundle, own) || strings.Contains(bundle, earlier) {
		t.Error("the bundle should have the administrator's root, and not the earlier CA")
	}
}

func TestBrowserPoliciesInOtherFilesAreNotHidden(t *testing.T) {
	b := newImage(t)
	b.share("usr/lib/firefox-esr/distribution/policies.json", `{"policies": {"DisableTelemetry": true}}`)
	b.share("etc/chromium/policies/managed/a.json", `{"CACertificates": ["OWN"]}`)
	b.setUp("firefox")
	b.setUp("chromium")
	for path, want := range map[string]string{firefoxPolicies: "DisableTelemetry", "etc/chromium/policies/managed/dcc.json": `["OWN",`} {
		if !strings.Contains(b.shared(path), want) {
			t.Errorf("%s lacks %s", b.shared(path), want)
		}
	}
}

func TestWhatHindersAllUsersIsNamed(t *testing.T) {
	for _, c := range []struct {
		tool, path, content string
		mode                os.FileMode
		reason              string
	}{
		{"pip", "etc/pip.conf", "", 0o600, "not every user can read"},
		{"npm", "etc/npmrc", "ca=\"-----BEGIN\"\n", 0o644, "name that as `cafile`"},
		{"firefox", firefoxPolicies, `{"policies": {},}`, 0o644, "is not valid"},
		{"firefox", firefoxPolicies, `{"policies": {"Certificates": {"Install": "a"}}}`, 0o644, "is not valid"},
		{"chromium", "etc/chromium/policies/managed/a.json", `{"ProxyMode": "fixed_servers", "ProxyServer": "old.test:1"}`, 0o644, "--parent old.test:1"},
		{"chromium", "etc/chromium/policies/managed/z.json", `{"CACertificates": []}`, 0o644, "sorts before"},
		{"chromium", "etc/chromium/policies/managed/a.json", `{"ProxyMode": "direct",}`, 0o644, "make it plain JSON"},
		{"cargo", "etc/gitconfig", "", 0o644, "sudo dcc setup git system"},
	} {
		b := newImage(t)
		b.share(c.path, c.content)
		Check(os.Chmod(b.inRoot(c.path), c.mode))
		skipped := strings.Join(b.setUp(c.tool).Skipped, "\n")
		if !strings.Contains(skipped, c.reason) || Must(os.Stat(b.inRoot(c.path))).Mode() != c.mode {
			t.Errorf("%s gave %q, want %q and its mode kept", c.content, skipped, c.reason)
		}
	}
}

func TestAnEarlierAddressIsReplaced(t *testing.T) {
	for _, c := range usersFiles {
		t.Run(c.tool, func(t *testing.T) {
			b := newBox(t)
			b.put(c.path, c.before)
			files := b.files()
			for _, port := range []string{"8000", "8001", "8000", "8002"} {
				b.machine.Proxy.Addr, b.machine.Earlier = "127.0.0.1:"+port, b.journal.Entries
				b.setUp(c.tool)
			}
			after := b.read(c.path)
			if strings.Contains(after, ":8000") || strings.Contains(after, ":8001") || strings.Contains(c.want, ":8000") && !strings.Contains(after, ":8002") {
				t.Errorf("got %q", after)
			}
			b.undo()
			if !maps.Equal(b.files(), files) {
				t.Errorf("got %q, want %q", b.files(), files)
			}
		})
	}
}

func FuzzFirefoxPolicies(f *testing.F) {
	f.Add(`{"policies": {"Proxy": {}, "Proxy": {"Mode": 1}, "Certificates": {"Install": null}}}`)
	f.Add(" { } ")
	f.Fuzz(func(t *testing.T, before string) {
		c := Change{content: []byte(before)}
		if c.addPolicies("http://node/proxy.pac", "/dcc.pem") != nil {
			return
		}
		if jsonText(c.content).member(policyKeys("Proxy.Mode")) != `"autoConfig"` {
			t.Errorf("%q became %q", before, c.content)
		}
		undone, err := c.withoutPolicies(c.content)
		if err != nil || !json.Valid(undone) {
			t.Errorf("%q became %q: %v", c.content, undone, err)
		}
	})
}

func TestWgetIsSetUpOnlyByName(t *testing.T) {
	b := newImage(t)
	plan := b.machine.Plan(t.Context(), nil)
	if slices.ContainsFunc(plan.Changes, func(c Change) bool { return c.Tool == "wget" }) {
		t.Error("wget would be set up without being named")
	}
	b.setUp("wget")
	if setUp := b.machine.SetUp(t.Context()); !slices.Contains(setUp, "wget") {
		t.Errorf("got %q", setUp)
	}
}

func TestAProgramWithOldRootsStillDependsOnTheNode(t *testing.T) {
	b := newImage(t)
	b.setUp("pip")
	Check(os.WriteFile(b.machine.Proxy.Bundle, Must(ca.Open(t.TempDir())).PEM(), 0o600))
	if pointed := b.machine.PointedAtNode(t.Context()); !slices.Equal(pointed, []string{"pip"}) {
		t.Errorf("got %q", pointed)
	}
}

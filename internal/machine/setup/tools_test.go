package setup

import (
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/machine/clients"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A box is a home and a system, in which every program is installed.
type box struct {
	home
	dir string
}

func newBox(t *testing.T) box {
	dir, data, programs := t.TempDir(), t.TempDir(), t.TempDir()
	for _, name := range strings.Fields("dnf pacman curl dockerd containerd podman cargo go mvn gradle uv conda yarn certutil") {
		Check(os.WriteFile(filepath.Join(programs, name), []byte("#!/bin/sh\n"), 0o700))
	}
	t.Setenv("PATH", programs)
	for _, name := range strings.Fields("CARGO_HOME GOENV GOPROXY GRADLE_USER_HOME XDG_CONFIG_HOME JAVA_HOME JAVA_TOOL_OPTIONS MAVEN_OPTS GRADLE_OPTS CONDARC") {
		t.Setenv(name, "")
	}
	Check(clients.Publish(data, "127.0.0.1:8000", Must(ca.Open(data)).PEM(), nil))
	machine := Machine{
		Proxy: Must(clients.Load(data)), Home: dir, Config: filepath.Join(dir, ".config"), Root: filepath.Join(dir, "root"),
		Registries: []string{"docker.io", "lab.test:5000"}, NoProxy: []string{"wiki.test"},
	}
	return box{home{t, machine, Must(OpenJournal(filepath.Join(machine.Config, "dcc", "setup.json")))}, dir}
}

func (b box) put(name, text string) {
	Check(os.MkdirAll(filepath.Dir(b.path(name)), 0o700))
	b.write(name, text)
}

func (b box) files() map[string]string {
	files := map[string]string{}
	Check(filepath.WalkDir(b.dir, func(path string, _ fs.DirEntry, err error) error {
		data, _ := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

func (b box) setUp(name string) Plan {
	b.t.Helper()
	plan := b.machine.Plan(b.t.Context(), []string{name})
	for _, c := range plan.Changes {
		Check(b.journal.Apply(b.t.Context(), c))
	}
	return plan
}

// usersFiles has, for each program, a file that its user wrote, and what that must then hold.
var usersFiles = []struct{ tool, path, before, want string }{
	{"dnf", "root/etc/dnf/dnf.conf", "# mine\n[main]\nproxy=http://old.test:3128\n\n[extra]\nproxy=_none_\n", "[main]\nproxy=http://127.0.0.1:8000\nsslcacert="},
	{"pacman", "root/etc/pacman.conf", "[options]\nCheckSpace\n#XferCommand = x\n\n#[testing]\n[core]\nServer = x\n", "CheckSpace\nXferCommand = /"},
	{"docker", "root/etc/docker/daemon.json", "{\n\t\"debug\": true\n}\n", "{\n\t\"registry-mirrors\": [\"http://127.0.0.1:8000\"],\n\t\"debug\": true\n}"},
	{"docker", "root/etc/docker/daemon.json", `{"registry-mirrors": ["https://old.test"]}` + "\n", `["http://127.0.0.1:8000","https://old.test"]`},
	{
		"containerd", "root/etc/containerd/config.toml", "version = 3\n[plugins]\n  [plugins.'io.containerd.cri.v1.images'.registry]\n    config_path = ''\n",
		".registry]\nconfig_path = \"/etc/containerd/certs.d\"\n",
	},
	{
		"containerd", "root/etc/containerd/certs.d/docker.io/hosts.toml",
		"server = \"https://a.test\"\n# mine\n[host.\"https://old.test\"]\n  capabilities = [\"pull\", \"resolve\"]\n",
		"[host.\"http://127.0.0.1:8000\"]\n  capabilities = [\"pull\", \"resolve\"]\n# mine\n",
	},
	{"cargo", ".cargo/config.toml", "[ http ] # mine\ntimeout = 5\n\n[net]\nretry = 1\n", "timeout = 5\nproxy = \"http://127.0.0.1:8000\"\n"},
	{"cargo", ".cargo/config", "http.timeout = 5\n", "http.proxy = \"http://127.0.0.1:8000\"\n"},
	{"go", ".config/go/env", "GOFLAGS=-mod=mod\nGOPROXY=https://go.test/a/,direct\n", "GOPROXY=http://127.0.0.1:8000/go/go.test/a|https://go.test/a/,direct\n"},
	{"maven", ".mavenrc", "# mine\nMAVEN_OPTS=-Xmx1g\n", "-Xmx1g\ntest ! -r "},
	{"uv", ".config/uv/uv.toml", "no-proxy = [\n  \"a.test\",\n]\n\n[[index]]\nurl = \"https://a.test\"\n", "]\nhttp-proxy = \"http://127.0.0.1:8000\"\n"},
	{"conda", ".condarc", "# mine\nssl_verify: true\nchannels:\n  - a\n", "  - a\nssl_verify: \"/"},
	{"yarn", ".yarnrc.yml", "networkSettings:\n  a.test:\n    httpsProxy: \"\"\n", "    httpsProxy: \"\"\nhttpProxy: \"http://127.0.0.1:8000\"\n"},
}

func TestEachProgramKeepsTheUsersSettingsAndIsUndoneExactly(t *testing.T) {
	for _, c := range usersFiles {
		for form, before := range map[string]string{
			"plain": c.before, "Windows": byteOrderMark + strings.ReplaceAll(c.before, "\n", "\r\n"), "unended": strings.TrimSuffix(c.before, "\n"),
		} {
			t.Run(c.tool+"/"+form, func(t *testing.T) {
				b := newBox(t)
				b.put(c.path, before)
				files := b.files()
				plan := b.setUp(c.tool)
				after := b.read(c.path)
				if !strings.Contains(strings.ReplaceAll(after, "\r", ""), c.want) || strings.LastIndex(after, byteOrderMark) > 0 {
					t.Errorf("got %q, want it to have %q (%q)", after, c.want, plan.Skipped)
				}
				b.machine.NoProxy = nil
				again := b.setUp(c.tool)
				if len(again.Done) != 1 {
					t.Errorf("a second run found %+v", again)
				}
				b.undo()
				if !maps.Equal(b.files(), files) {
					t.Errorf("got %q, want %q", b.files(), files)
				}
			})
		}
	}
}

func TestUndoTakesOnlyItsOwnPartOutOfAFileThatHasChanged(t *testing.T) {
	for _, c := range usersFiles {
		t.Run(c.tool, func(t *testing.T) {
			b := newBox(t)
			b.put(c.path, c.before)
			b.setUp(c.tool)
			b.write(c.path, b.read(c.path)+"\n")
			b.undo()
			got, want := slices.Sorted(strings.Lines(b.read(c.path))), slices.Sorted(strings.Lines(c.before+"\n"))
			if !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestAnEarlierProxyIsOfferedAsTheParent(t *testing.T) {
	for _, c := range []struct{ tool, path, content string }{
		{"dnf", "root/etc/dnf/dnf.conf", "[main]\nproxy = http://old.test:3128\n"},
		{"cargo", ".cargo/config.toml", "[http]\nproxy = 'old.test:3128'\n"},
		{"uv", ".config/uv/uv.toml", "https-proxy = \"http://old.test:3128\"\n"},
		{"yarn", ".yarnrc.yml", "httpsProxy: \"http://old.test:3128\"\n"},
		{"conda", ".condarc", "proxy_servers:\n  https: http://old.test:3128\n"},
		{"maven", ".mavenrc", "MAVEN_OPTS='-Dhttps.proxyHost=old.test -Dhttps.proxyPort=3128'\n"},
		{"maven", ".m2/settings.xml", "<settings><proxies><proxy><host>old.test</host><port>3128</port></proxy></proxies></settings>"},
		{"gradle", ".gradle/gradle.properties", "systemProp.https.proxyHost=old.test\nsystemProp.https.proxyPort=3128\n"},
	} {
		b := newBox(t)
		b.put(c.path, c.content)
		said := string(Must(json.Marshal(b.machine.Plan(t.Context(), []string{c.tool}))))
		if !strings.Contains(said, "`--parent http://old.test:3128`") {
			t.Errorf("%s: got %s", c.path, said)
		}
	}
}

func TestWhatCannotBeSetUpSafelyIsLeftWithTheReason(t *testing.T) {
	for _, c := range []struct{ tool, path, content, reason string }{
		{"docker", "root/etc/docker/daemon.json", `{"debug": true,}`, "is not valid"},
		{"docker", "root/etc/default/docker", "DOCKER_OPTS=--registry-mirror=https://a.test", "refuses to start"},
		{"docker", "root/lib/systemd/system/docker.service", "ExecStart=dockerd \\\n --registry-mirror https://a.test", "refuses to start"},
		{"docker", "root/usr/lib/systemd/system/docker.service.d/a.conf", "ExecStart=dockerd --registry-mirror https://a.test", "refuses to start"},
		{"docker", "root/etc/conf.d/docker", "DOCKER_OPTS=--registry-mirror=https://a.test", "refuses to start"},
		{"containerd", "root/etc/containerd/config.toml", "version = 2\n[plugins.'io.containerd.grpc.v1.cri'.registry.mirrors.'a.test']\nendpoint = []\n", "old form"},
		{"containerd", "root/etc/containerd/certs.d/docker.io/ca.crt", "", "would hide"},
		{"pacman", "root/etc/pacman.conf", "[options]\nXferCommand = wget %u\n", "XferCommand of yours"},
		{"cargo", ".cargo/config.toml", "http = { timeout = 5 }\n", "cannot edit"},
		{"go", ".config/go/env", "GOPROXY=direct\n", "does not begin with"},
		{"gradle", ".gradle/gradle.properties", "systemProp.javax.net.ssl.trustStore=/mine\n", "trustStore of yours"},
		{"yarn", ".yarnrc.yml", "{nodeLinker: pnp}\n", "cannot edit"},
		{"firefox", ".var/app/org.mozilla.firefox/cache/x", "", "no profile yet"},
		{"chromium", "snap/chromium/common/x", "", "no profile yet"},
	} {
		b := newBox(t)
		b.put(c.path, c.content)
		plan := b.setUp(c.tool)
		if !strings.Contains(strings.Join(plan.Skipped, "\n"), c.reason) || b.read(c.path) != c.content {
			t.Errorf("%s became %q, for the reasons %q", c.path, b.read(c.path), plan.Skipped)
		}
	}
}

// The first release would forget such a change, and leave it in the file.
func TestAJournalWithNewKindsOfChangeHasANewFormat(t *testing.T) {
	b := newBox(t)
	wantFormat := func(want string) {
		t.Helper()
		if !strings.Contains(b.read(".config/dcc/setup.json"), `"format": `+want) {
			t.Errorf("the format is not %s", want)
		}
	}
	b.setUp("cargo")
	wantFormat("1")
	b.setUp("docker")
	wantFormat("2")
	b.journal = Must(OpenJournal(b.journal.path))
	Must(b.journal.Undo(t.Context(), len(b.journal.Entries)-1))
	wantFormat("1")
}

func TestANameWithoutASetUpLeadsToItsRemedy(t *testing.T) {
	for name, want := range map[string]string{
		"bundle": "`dcc setup gem`", "curl": "`dcc exec -- curl`", "skopeo": "`dcc setup podman`", "pnpm": "`dcc setup npm`",
		"snap": "`sudo dcc setup system`", "podmna": `did you mean "podman"`,
	} {
		err := CheckNames([]string{name})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
	for name, other := range setUpWith {
		if !slices.Contains(Tools(), other) {
			t.Errorf("%s leads to %s, which has no set-up", name, other)
		}
	}
}

func TestPodmansOwnEntriesStay(t *testing.T) {
	b := newBox(t)
	b.put("root/etc/containers/registries.conf", "[[registry]]\nprefix = \"*.io\"\nblocked = true\n")
	b.setUp("podman")
	got := b.read(".config/containers/registries.conf.d/" + podmanFileName)
	if strings.Contains(got, "docker.io") || !strings.Contains(got, `"127.0.0.1:8000/lab.test_5000"`) {
		t.Errorf("got %s", got)
	}
}

func TestSnapAndFlatpakBrowsersAreFound(t *testing.T) {
	b := newBox(t)
	b.put("snap/chromium/12/x", "")
	Check(os.Symlink("12", b.path("snap/chromium/current")))
	b.put(".var/app/com.google.Chrome/config/google-chrome/Profile 1/Preferences", "{}")
	b.put(".var/app/org.mozilla.firefox/.mozilla/firefox/p/prefs.js", "")
	var paths []string
	for _, c := range b.machine.Plan(t.Context(), []string{"chromium", "firefox"}).Changes {
		paths = append(paths, Must(filepath.Rel(b.dir, c.Path)))
	}
	for _, want := range []string{
		"snap/chromium/common/chromium/Default/Preferences", "snap/chromium/current/.pki/nssdb",
		".var/app/com.google.Chrome/config/google-chrome/Profile 1/Preferences", ".var/app/com.google.Chrome/.pki/nssdb",
		".var/app/org.mozilla.firefox/.mozilla/firefox/p/prefs.js", ".var/app/org.mozilla.firefox/.mozilla/firefox/p",
	} {
		if !slices.Contains(paths, want) {
			t.Errorf("%q lacks %s", paths, want)
		}
	}
}

func FuzzDockerMirrors(f *testing.F) {
	f.Add(`{"a": {"registry-mirrors": 1}, "registry-mirrors": [ ]}`)
	f.Add(" { } ")
	f.Fuzz(func(t *testing.T, before string) {
		edited, added, err := addMirror([]byte(before), "http://node")
		if err != nil || added == "" {
			return
		}
		if Must(parseDaemonSettings(edited)).indexOf("http://node") != 0 {
			t.Errorf("%q became %q", before, edited)
		}
		undone := Must(removeMirror(edited, added))
		if Must(parseDaemonSettings(undone)).indexOf("http://node") >= 0 {
			t.Errorf("%q became %q", edited, undone)
		}
	})
}

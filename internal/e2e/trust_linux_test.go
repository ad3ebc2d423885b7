package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const systemRoots = "/etc/ssl/certs/ca-certificates.crt"

// download runs a script that must print the file at $url, and reports whether the node stored that.
func download(c *computer, node *process, host, name, script string) (isStored bool) {
	c.t.Helper()
	url := "https://" + host + "/" + name
	c.web.put(url, []byte("the file"))
	has(c.t, c.run("env", "url="+url, "sh", "-ec", script), "the file")
	return slices.Contains(strings.Fields(node.run("ls")), url)
}

func TestAClientWithoutTheCAIsTunnelledAtItsFirstTry(t *testing.T) {
	t.Parallel()
	need(t, "curl", "wget", "aria2c", "/usr/bin/python3")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "files.test")
	c := web.newComputer()
	c.useExec(node)
	c.run("cp", "/usr/bin/wget", "unheard-of")
	const (
		aria2c  = ` --quiet --allow-overwrite --out file $url; cat file`
		brew    = `env -i https_proxy=$https_proxy no_proxy=$no_proxy curl -fsS --user-agent Homebrew/4 $url`
		unknown = `SYSTEM_WGETRC= ./unheard-of -qO- $url`
	)
	for _, trip := range []struct {
		name, script string
		wantStored   bool
	}{
		{"curl", `curl -fsS $url`, true},
		{"wget", `wget -qO- $url`, true},
		{"aria2c", `aria2c` + aria2c, true},
		{"python", `/usr/bin/python3 -c "import urllib.request as u; print(u.urlopen('$url').read())"`, true},
		{"curl-with-its-own-roots", `curl -fsS --cacert ` + systemRoots + ` $url`, false},
		{"aria2c-by-its-path", `/usr/bin/aria2c` + aria2c, false},
		{"filtered-variables", brew, false},
		{"only-the-proxy", `env -i https_proxy=$https_proxy curl -fsS $url`, false},
		{"unknown", unknown, false},
	} {
		isStored := download(c, node, "files.test", trip.name, trip.script)
		if isStored != trip.wantStored {
			t.Errorf("%s: stored is %t, want %t", trip.name, isStored, trip.wantStored)
		}
	}

	c.write("pinned.py", "import ssl, sys, urllib.request as u\nprint(u.urlopen(sys.argv[1], context=ssl.create_default_context(cafile='"+systemRoots+"')).read())")
	c.write("plain.py", "import sys, urllib.request as u\nprint(u.urlopen(sys.argv[1]).read())")
	if download(c, node, "files.test", "pinned", `/usr/bin/python3 pinned.py $url`) {
		t.Error("a script that names its own roots was intercepted")
	}
	// Roots that a module names cannot be foreseen, but the refusal is remembered. Other scripts still share.
	c.write("hidden.py", "import pinned")
	if download(c, node, "files.test", "hidden", `for try in 1 2 3; do /usr/bin/python3 hidden.py $url && break; done`) {
		t.Error("a client that refuses the CA was intercepted")
	}
	if !download(c, node, "files.test", "plain", `/usr/bin/python3 plain.py $url`) {
		t.Error("one script's refusal was held against another")
	}

	c.write(systemRoots, c.read(systemRoots)+node.run("ca"))
	if !download(c, node, "files.test", "brew-later", brew) || !download(c, node, "files.test", "unknown-later", unknown) {
		t.Error("a client was tunnelled although the system's store has the CA")
	}
}

func TestExecKeepsTheRootsThatAProgramHad(t *testing.T) {
	t.Parallel()
	need(t, "curl", "wget", "aria2c", "npm")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "files.test")
	c := web.newComputer()
	own := c.path("own.pem")
	c.write("own.pem", string(web.authority.PEM())+string(web.labAuthority.PEM()))
	c.write(".aria2/aria2.conf", "ca-certificate="+own)
	c.write(".wgetrc", "ca-certificate = "+own)
	c.write(".npmrc", "cafile = ~/own.pem ; the lab's\r\n")
	c.env = append(c.env, "CURL_CA_BUNDLE="+own)
	c.useExec(node)
	for name, script := range map[string]string{
		"curl":   `curl -fsS $url`,
		"wget":   `wget -qO- $url`,
		"aria2c": `aria2c --quiet --allow-overwrite --out file $url; cat file`,
	} {
		download(c, node, "own"+labDomain, name, script)
		if !download(c, node, "files.test", name, script) {
			t.Errorf("%s does not share", name)
		}
	}
	for _, host := range []string{"own" + labDomain, "files.test"} {
		web.put("https://"+host+"/hello", []byte(`{"name":"hello","dist-tags":{"latest":"1.0.0"},"versions":{"1.0.0":{"name":"hello","version":"1.0.0"}}}`))
		has(t, c.run("npm", "view", "hello", "version", "--registry", "https://"+host, "--no-update-notifier", "--fetch-retries=0"), "^1.0.0$")
	}
	has(t, node.run("ls"), "https://files.test/hello")
}

// The node of the .deb cannot see the processes of the machine's users.
func TestANodeOfAnotherUserGoesByTheUserAgent(t *testing.T) {
	t.Parallel()
	need(t, "curl", "wget", "aria2c", "setpriv")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	c := web.newComputer()
	const data, program = "/var/lib/other", "/usr/bin/dcc"
	c.run("sh", "-ec", `install -d -o nobody "$1"; install "$0" "$2"`, binary, data, program)
	asNobody := append(c.enter(), "setpriv", "--reuid=nobody", "--clear-groups", "env", "HOME="+data)
	node := &process{t: t, data: data, program: program, prefix: asNobody}
	node.start("--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", "--intercept", "files.test")
	node.prefix = c.enter()
	c.useExec(node)
	for name, script := range map[string]string{
		"aria2c":  `/usr/bin/aria2c --quiet --out file $url; cat file`,
		"brew":    `env -i https_proxy=$https_proxy curl -fsS --user-agent Homebrew/4 $url`,
		"unknown": `SYSTEM_WGETRC= wget --user-agent unheard-of/1 -qO- $url`,
	} {
		if download(c, node, "files.test", name, script) {
			t.Errorf("%s was intercepted", name)
		}
	}
	if !download(c, node, "files.test", "curl", `curl -fsS $url`) || !download(c, node, "files.test", "wget", `wget -qO- $url`) {
		t.Error("a client that has the CA was tunnelled")
	}
}

func TestContainerBuildsWorkAndCanUseTheCache(t *testing.T) {
	t.Parallel()
	need(t, "podman", "curl")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "files.test")
	c := web.newComputer()
	c.useExec(node)
	// The image is empty, and borrows the computer's programs.
	build := `podman --runroot /var/lib/run --tmpdir /var/lib/tmp --storage-driver vfs --cgroup-manager cgroupfs --events-backend none build` +
		` --isolation chroot --volume /usr:/usr:ro --volume /etc/ssl:/etc/ssl:ro --build-arg url=$url`
	for _, folder := range []string{"/lib", "/lib64", "/bin"} {
		_, err := os.Stat(folder)
		if err == nil {
			build += " --volume " + Must(filepath.EvalSymlinks(folder)) + ":" + folder + ":ro"
		}
	}
	c.write("plain/Containerfile", "FROM scratch\nARG url\nRUN test -z \"$http_proxy$https_proxy\" && curl -fsS $url\n")
	if download(c, node, "files.test", "plain", build+" plain") {
		t.Error("a build used the cache unasked")
	}

	// As docs/setup.md has it.
	c.write("cached/Containerfile", "FROM scratch\nARG url\nRUN --mount=type=secret,id=dcc CURL_CA_BUNDLE=/run/secrets/dcc curl -fsS $url\n")
	const flags = ` --network host --build-arg http_proxy --build-arg https_proxy --secret id=dcc,src="$SSL_CERT_FILE"`
	if !download(c, node, "files.test", "cached", build+flags+" cached") {
		t.Error("a build that asked for the cache did not use it")
	}
}

func TestAVariableThatOverridesTheSetUpDoesNotBreakAProgram(t *testing.T) {
	t.Parallel()
	need(t, "git", "/usr/bin/pip3")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "files.test")
	c := web.newComputer()
	c.setUp(node, "git", "pip")
	c.env = append(c.env, "GIT_SSL_CAINFO="+systemRoots, "REQUESTS_CA_BUNDLE="+systemRoots)
	web.put("https://files.test/repo/info/refs", []byte(strings.Repeat("1", 40)+"\trefs/heads/main\n"))
	web.put("https://files.test/repo/HEAD", []byte("ref: refs/heads/main\n"))
	has(t, c.run("git", "ls-remote", "https://files.test/repo"), "refs/heads/main")
	web.put("https://files.test/simple/hello/", []byte(`<a href="hello-1.0-py3-none-any.whl">hello-1.0-py3-none-any.whl</a>`), "Content-Type: text/html")
	has(t, c.run("/usr/bin/pip3", "index", "versions", "hello", "--index-url", "https://files.test/simple", "--retries=0", "--disable-pip-version-check"), `hello \(1.0\)`)
}

func TestOneRefusalDoesNotEndSharingForAProgram(t *testing.T) {
	t.Parallel()
	need(t, "curl", "bash")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "files.test")
	c := web.newComputer()
	c.useExec(node)
	// Roots in a pipe cannot be foreseen.
	download(c, node, "files.test", "piped", `for try in 1 2 3; do cat `+systemRoots+` | curl -fsS --cacert /dev/stdin $url && break; done`)
	if !download(c, node, "files.test", "plain", `curl -fsS $url`) {
		t.Error("one curl's refusal was held against another")
	}
}

func TestAUsersOwnWrapperRunsOnce(t *testing.T) {
	t.Parallel()
	need(t, "bash")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up()
	c := web.newComputer()
	// It runs the first program of its name that is not itself.
	c.write("mine/aria2c", "#!/bin/bash\n[ -z \"$seen\" ] || exec echo looped\nseen=1 exec \"$(type -ap aria2c | grep -vxF \"$0\" | head -n 1)\"\n")
	c.write("real/aria2c", "#!/bin/sh\necho real\n")
	c.run("chmod", "+x", "mine/aria2c", "real/aria2c")
	c.env = append(c.env, "PATH="+c.path("mine")+":"+c.path("real")+":/usr/bin:/bin")
	c.useExec(node)
	has(t, c.run("aria2c"), "^real$")
	has(t, c.run("sh", "-c", "aria2c"), "^real$")
}

func TestExecKeepsARootThatTheSystemGainedAfterTheNodeStarted(t *testing.T) {
	t.Parallel()
	need(t, "curl")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	node := web.up("--intercept", "files.test")
	c := web.newComputer()
	c.write(systemRoots, c.read(systemRoots)+string(web.labAuthority.PEM()))
	c.useExec(node)
	download(c, node, "own"+labDomain, "lab", `curl -fsS $url`)
	if !download(c, node, "files.test", "shared", `curl -fsS $url`) {
		t.Error("curl does not share")
	}
}

package e2e

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/blake2b"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A registry serves files as a plain web server does: with Last-Modified and nothing else.
type registry struct {
	*origin
	files sync.Map // path to file
	// modified is the time of what is put from now on.
	modified time.Time
}

type file struct {
	data     []byte
	modified time.Time
}

func (r *registry) put(path string, data []byte) { r.files.Store(path, file{data, r.modified}) }

func (r *registry) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	stored, _ := r.files.Load(request.URL.Path)
	if f, ok := stored.(file); ok {
		http.ServeContent(w, request, "", f.modified, bytes.NewReader(f.data))
	} else {
		http.NotFound(w, request)
	}
}

// A client is a clean machine whose proxy is one node.
type client struct {
	t           *testing.T
	url, caFile string
	dir         string
	proxy       string
}

func (c client) command(name string, args ...string) *exec.Cmd {
	cmd := command(c.t, name, args...)
	cmd.Dir = c.dir
	cmd.Env = append(cmd.Env, "http_proxy="+c.proxy, "https_proxy="+c.proxy)
	return cmd
}

func (c client) write(path, content string) {
	path = filepath.Join(c.dir, path)
	Check(os.MkdirAll(filepath.Dir(path), 0o755))
	Check(os.WriteFile(path, []byte(content), 0o644))
}

func (c client) read(path string) string {
	return string(Must(os.ReadFile(filepath.Join(c.dir, path))))
}

// A tool is a package manager. Its one package has a file that holds its version.
type tool struct {
	programs []string
	// publish makes a version the latest, and returns the path of its artifact.
	publish func(t *testing.T, r *registry, version string) string
	// install installs the latest, and returns the content of that file.
	install func(c client) string
}

func TestPackageManagers(t *testing.T) {
	t.Parallel()
	for name, tool := range map[string]tool{
		"apt":  {[]string{"apt-get", "dpkg-deb"}, publishDeb, installDeb},
		"npm":  {[]string{"npm"}, publishNPM, installNPM},
		"pip":  {[]string{"/usr/bin/pip3"}, publishWheel, installWheel},
		"go":   {[]string{"go"}, publishModule, installModule},
		"curl": {[]string{"curl"}, publishBlob, installBlob},
	} {
		t.Run(name, func(t *testing.T) {
			need(t, tool.programs...)
			bothSchemes(t, tool.test)
		})
	}
}

func (tool tool) test(t *testing.T, scheme string) {
	// So old that a guessed lifetime would hide a new index.
	r := &registry{modified: time.Now().Add(-1000 * time.Hour)}
	r.origin = newOrigin(t, scheme, r)
	nodes := upThree(t, r.flags()...)
	install := func(node *process, want string) {
		t.Helper()
		if got := tool.install(client{t, r.url, node.caFile(), t.TempDir(), node.proxies[0]}); got != want {
			t.Fatalf("installed %q, want %q", got, want)
		}
	}
	artifact := tool.publish(t, r, "1.0.0")
	for i, want := range []int{1, 0} {
		install(nodes[i], "1.0.0")
		if r.take()[artifact] != want {
			t.Errorf("the client of node %d did not cause %d requests for %s", i+1, want, artifact)
		}
	}
	r.modified = time.Now()
	tool.publish(t, r, "1.1.0")
	install(nodes[1], "1.1.0")
	r.server.Close()
	install(nodes[2], "1.1.0")
}

func zipped(files ...string) []byte {
	var buf bytes.Buffer
	archive := zip.NewWriter(&buf)
	for i := 0; i < len(files); i += 2 {
		Must(Must(archive.Create(files[i])).Write([]byte(files[i+1])))
	}
	Check(archive.Close())
	return buf.Bytes()
}

func publishDeb(t *testing.T, r *registry, version string) string {
	build := client{t: t, dir: t.TempDir()}
	control := "Package: hello-dcc\nVersion: " + version + "\nArchitecture: all\nMaintainer: none\nDescription: a test\n"
	build.write("tree/DEBIAN/control", control)
	build.write("tree/hello.txt", version)
	output(t, build.command("dpkg-deb", "--root-owner-group", "--build", "tree", "out.deb"))
	deb, path := []byte(build.read("out.deb")), "pool/main/h/hello-dcc_"+version+"_all.deb"
	r.put("/"+path, deb)
	packages := fmt.Appendf(nil, "%sFilename: %s\nSize: %d\nSHA256: %x\n", control, path, len(deb), sha256.Sum256(deb))
	r.put(fmt.Sprintf("/dists/stable/main/binary-all/by-hash/SHA256/%x", sha256.Sum256(packages)), packages)
	r.put("/dists/stable/Release", fmt.Appendf(nil,
		"Suite: stable\nDate: %s\nArchitectures: all\nComponents: main\nAcquire-By-Hash: yes\nSHA256:\n %x %d main/binary-all/Packages\n",
		r.modified.UTC().Format(time.RFC1123), sha256.Sum256(packages), len(packages)))
	return "/" + path
}

func installDeb(c client) string {
	c.write("etc/apt/sources.list", "deb [trusted=yes arch=all] "+c.url+" stable main\n")
	for _, path := range []string{"var/lib/dpkg/status", "var/lib/apt/lists/partial/.keep", "var/cache/apt/archives/partial/.keep", "var/log/apt/.keep", "etc/apt/apt.conf.d/.keep"} {
		c.write(path, "")
	}
	c.write("apt.conf", fmt.Sprintf(`Dir "%[1]s"; Dir::State::status "%[1]s/var/lib/dpkg/status"; APT::Sandbox::User "root"; Acquire::https::CaInfo "%[2]s";
		DPkg::Options { "--root=%[1]s"; "--log=%[1]s/log"; "--force-not-root"; "--force-bad-path"; };`, c.dir, c.caFile))
	for _, args := range [][]string{{"update"}, {"install", "--yes", "hello-dcc"}} {
		cmd := c.command("apt-get", args...)
		cmd.Env = append(cmd.Env, "APT_CONFIG="+filepath.Join(c.dir, "apt.conf"))
		output(c.t, cmd)
	}
	return c.read("hello.txt")
}

func publishNPM(_ *testing.T, r *registry, version string) string {
	var buf bytes.Buffer
	compressed := gzip.NewWriter(&buf)
	archive := tar.NewWriter(compressed)
	for name, content := range map[string]string{"package.json": `{"name":"hello-dcc","version":"` + version + `"}`, "hello.txt": version} {
		Check(archive.WriteHeader(&tar.Header{Name: "package/" + name, Mode: 0o644, Size: int64(len(content))}))
		Must(archive.Write([]byte(content)))
	}
	Check(archive.Close())
	Check(compressed.Close())
	path, sum := "/hello-dcc/-/hello-dcc-"+version+".tgz", sha512.Sum512(buf.Bytes())
	r.put(path, buf.Bytes())
	r.put("/hello-dcc", fmt.Appendf(nil, `{"name":"hello-dcc","dist-tags":{"latest":%[1]q},"versions":{%[1]q:{"name":"hello-dcc","version":%[1]q,`+
		`"dist":{"tarball":%[2]q,"integrity":"sha512-%[3]s"}}}}`, version, r.url+path, base64.StdEncoding.EncodeToString(sum[:])))
	return path
}

func installNPM(c client) string {
	c.write("package.json", "{}")
	output(c.t, c.command("npm", "install", "hello-dcc", "--registry", c.url, "--cafile", c.caFile, "--no-audit", "--no-fund", "--no-update-notifier", "--fetch-retries=0"))
	return c.read("node_modules/hello-dcc/hello.txt")
}

func publishWheel(_ *testing.T, r *registry, version string) string {
	info := "hello_dcc-" + version + ".dist-info/"
	wheel := zipped("hello.txt", version, info+"METADATA", "Metadata-Version: 2.1\nName: hello-dcc\nVersion: "+version+"\n",
		info+"WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n", info+"RECORD", "")
	sum := blake2b.Sum256(wheel)
	path := fmt.Sprintf("/packages/%x/%x/%x/hello_dcc-%s-py3-none-any.whl", sum[:1], sum[1:2], sum[2:], version)
	r.put(path, wheel)
	r.put("/simple/hello-dcc/", fmt.Appendf(nil, `<!DOCTYPE html><a href="%s">%s</a>`, path, filepath.Base(path)))
	return path
}

func installWheel(c client) string {
	args := []string{"install", "hello-dcc", "--target", ".", "--index-url", c.url + "/simple/", "--cert", c.caFile, "--disable-pip-version-check", "--retries=0"}
	if strings.HasPrefix(c.url, "http:") {
		args = append(args, "--trusted-host", originName)
	}
	cmd := c.command("/usr/bin/pip3", args...)
	cmd.Env = append(cmd.Env, "PIP_CONFIG_FILE="+os.DevNull)
	output(c.t, cmd)
	return c.read("hello.txt")
}

func publishModule(_ *testing.T, r *registry, version string) string {
	const module = "example.test/hello"
	base, root := "/"+module+"/@v/v"+version, module+"@v"+version
	r.put(base+".zip", zipped(root+"/go.mod", "module "+module+"\n", root+"/hello.txt", version))
	r.put(base+".mod", []byte("module "+module+"\n"))
	r.put(base+".info", []byte(`{"Version":"v`+version+`"}`))
	r.put("/"+module+"/@v/list", []byte("v"+version+"\n"))
	return base + ".zip"
}

func installModule(c client) string {
	cmd := c.command("go", "mod", "download", "-modcacherw", "example.test/hello@latest")
	cmd.Env = append(cmd.Env, "GOPROXY="+c.url, "GOSUMDB=off", "GOTOOLCHAIN=local", "GOMODCACHE="+c.dir, "SSL_CERT_FILE="+c.caFile)
	// Otherwise go leaves a process behind, which writes to its home while the test removes that.
	quieten := c.command("go", "telemetry", "off")
	quieten.Env = cmd.Env
	output(c.t, quieten)
	output(c.t, cmd)
	return string(Must(os.ReadFile(Must(filepath.Glob(filepath.Join(c.dir, "example.test", "hello@*", "hello.txt")))[0])))
}

func publishBlob(_ *testing.T, r *registry, version string) string {
	path := fmt.Sprintf("/v2/hello/blobs/sha256:%x", sha256.Sum256([]byte(version)))
	r.put(path, []byte(version))
	r.put("/v2/hello/manifests/latest", []byte(path))
	return path
}

func installBlob(c client) string {
	get := func(path string) string {
		return output(c.t, c.command("curl", "-fsS", "--cacert", c.caFile, c.url+path))
	}
	return get(get("/v2/hello/manifests/latest"))
}

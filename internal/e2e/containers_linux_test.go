package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/dcc-cache/dcc/internal/registry/registrytest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	ownRegistry = "registry.example.org"
	credentials = registrytest.User + ":" + registrytest.Password
)

// containerInternet is an internet whose computers may run container tools, which keep their sockets and locks in /run.
func containerInternet(t *testing.T) *internet {
	shell(t, "mount -t tmpfs none /run; mount -t tmpfs none /dev/shm")
	return newInternet(t)
}

// startDaemon runs a program on a computer until the test ends, and waits until it listens.
func (c *computer) startDaemon(network, address string, args ...string) {
	c.t.Helper()
	cmd, log := c.command(args...), Must(os.Create(c.path(args[0]+".log")))
	cmd.Stdout, cmd.Stderr = log, log
	Check(cmd.Start())
	c.t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_, _ = cmd.Wait(), log.Close()
		if c.t.Failed() {
			c.t.Logf("%s said:\n%s", args[0], c.read(args[0]+".log"))
		}
	})
	Until(c.t, true, func() bool {
		conn, err := net.DialTimeout(network, address, time.Second)
		return err == nil && conn.Close() == nil
	})
}

// startOwnRegistry runs Debian's docker-registry behind the internet's TLS.
func (web *internet) startOwnRegistry(wantsLogin bool) {
	const address = "127.0.0.1:5000"
	c := web.newComputer()
	config := fmt.Sprintf("version: 0.1\nstorage: {filesystem: {rootdirectory: %q}}\nhttp: {addr: %q, relativeurls: true}\n", c.path("images"), address)
	if wantsLogin {
		c.write("htpasswd", fmt.Sprintf("%s:%s\n", registrytest.User, Must(bcrypt.GenerateFromPassword([]byte(registrytest.Password), bcrypt.MinCost))))
		config += fmt.Sprintf("auth: {htpasswd: {realm: lab, path: %q}}\n", c.path("htpasswd"))
	}
	c.write("registry.yml", config)
	c.startDaemon("tcp", address, "docker-registry", "serve", "registry.yml")
	web.handle(ownRegistry, httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address}))
}

func (web *internet) startPublicRegistry(style registrytest.Style) *registrytest.Registry {
	r := registrytest.New(style)
	for _, host := range r.Hosts() {
		web.handle(host, r)
	}
	return r
}

func layerOf(version string) []byte { return tarred("payload", payload(version)) }

// push has skopeo push an image of one layer.
func (c *computer) push(image, version string, flags ...string) {
	c.t.Helper()
	layer := layerOf(version)
	config := fmt.Sprintf(`{"architecture":%q,"os":"linux","config":{},"rootfs":{"type":"layers","diff_ids":[%q]}}`, runtime.GOARCH, registrytest.Digest(layer))
	c.write("image.tar", string(tarred("layer.tar", string(layer), "config.json", config, "manifest.json", `[{"Config":"config.json","Layers":["layer.tar"]}]`)))
	c.run(append([]string{"skopeo", "copy", "--quiet", "docker-archive:image.tar", "docker://" + image}, flags...)...)
}

// A containerTool is a real program that pulls images.
type containerTool struct {
	programs []string
	// setupName is its name for `dcc setup`.
	setupName string
	// useMirror writes the settings of docs/containers.md.
	useMirror func(c *computer, node, registry string)
	// pull pulls an image into an empty store, and returns the digests of its layers after unpacking.
	pull func(c *computer, image string) string
	// isDaemon says that `dcc exec` does not reach it.
	isDaemon bool
}

func useContainersMirror(c *computer, node, registry string) {
	c.write("/etc/containers/registries.conf.d/mirror.conf",
		fmt.Sprintf("[[registry]]\nlocation = %q\n\n[[registry.mirror]]\nlocation = %q\ninsecure = true\n", registry, strings.TrimPrefix(node, "http://")+"/"+registry))
}

var skopeo = containerTool{programs: []string{"skopeo"}, setupName: "podman", useMirror: useContainersMirror, pull: func(c *computer, image string) string {
	c.run("skopeo", "copy", "--quiet", "docker://"+image, "dir:pulled")
	return c.run("skopeo", "inspect", "--config", "dir:pulled")
}}

var podman = containerTool{programs: []string{"podman"}, setupName: "podman", useMirror: useContainersMirror, pull: func(c *computer, image string) string {
	run := func(args ...string) string {
		own := []string{"podman", "--root", c.path("store"), "--runroot", Must(os.MkdirTemp("/run", "")), "--storage-driver", "vfs"}
		return c.run(append(append(own, "--cgroup-manager", "cgroupfs", "--events-backend", "none"), args...)...)
	}
	run("pull", "--quiet", image)
	return c.read("store/vfs-layers/layers.json")
}}

// startContainerd returns the daemon's socket.
func (c *computer) startContainerd() string {
	state := Must(os.MkdirTemp("/run", ""))
	socket := filepath.Join(state, "socket")
	c.write("containerd.toml", "version = 2\ndisabled_plugins = ['io.containerd.grpc.v1.cri', 'io.containerd.internal.v1.opt', "+
		"'io.containerd.snapshotter.v1.aufs', 'io.containerd.snapshotter.v1.zfs']\n")
	c.startDaemon("unix", socket, "containerd", "--config", "containerd.toml", "--root", c.path("store"), "--state", state, "--address", socket)
	return socket
}

var containerd = containerTool{
	programs: []string{"containerd", "ctr"}, setupName: "containerd", isDaemon: true,
	useMirror: func(c *computer, node, registry string) {
		c.write("/etc/containerd/certs.d/"+registry+"/hosts.toml", fmt.Sprintf("[host.%q]\ncapabilities = [\"pull\", \"resolve\"]\n", node))
	},
	pull: func(c *computer, image string) string { return c.pullWithCtr(image) },
}

func (c *computer) pullWithCtr(image string, flags ...string) string {
	ctr := []string{"ctr", "--address", c.startContainerd()}
	c.run(append(append(append(ctr, "images", "pull", "--snapshotter", "native", "--hosts-dir", "/etc/containerd/certs.d"), flags...), image)...)
	return c.run(append(ctr, "snapshots", "--snapshotter", "native", "ls")...)
}

var dockerd = containerTool{
	programs: []string{"containerd", "dockerd", "docker"}, setupName: "docker", isDaemon: true,
	useMirror: func(c *computer, node, _ string) {
		c.write("/etc/docker/daemon.json", fmt.Sprintf(`{ "registry-mirrors": [%q] }`, node))
	},
	pull: func(c *computer, image string) string {
		state := Must(os.MkdirTemp("/run", ""))
		socket := filepath.Join(state, "socket")
		c.startDaemon("unix", socket, "dockerd", "--host", "unix://"+socket, "--containerd", c.startContainerd(),
			"--data-root", filepath.Join(state, "data"), "--exec-root", state, "--pidfile", filepath.Join(state, "pid"),
			"--storage-driver", "vfs", "--bridge", "none", "--iptables=false", "--ip-forward=false")
		c.run("docker", "--host", "unix://"+socket, "pull", "--quiet", image)
		return c.run("docker", "--host", "unix://"+socket, "image", "inspect", image)
	},
}

// A containerLab is two nodes, a registry with one image, and the tool that pulls it.
type containerLab struct {
	*internet
	tool            containerTool
	nodes           []*process
	registry, image string
	publish         func(version string)
}

// A route is how a computer's container tool comes to use a node.
type route int

const (
	mirrorByHand route = iota
	mirrorBySetup
	proxyByExec
)

// pull has a clean computer pull the image through a node, and returns the bytes that the registry sent.
func (l containerLab) pull(node *process, by route, version string) int64 {
	l.t.Helper()
	c := l.newComputer()
	switch by {
	case mirrorByHand:
		l.tool.useMirror(c, node.proxies[0], l.registry)
	case mirrorBySetup:
		c.setUp(node, l.tool.setupName)
	case proxyByExec:
		c.useExec(node)
	}
	l.takeBytes()
	wantLayer(l.t, l.tool.pull(c, l.image), version)
	return l.takeBytes()
}

func wantLayer(t *testing.T, layers, version string) {
	t.Helper()
	if want := registrytest.Digest(layerOf(version)); !strings.Contains(layers, want) {
		t.Fatalf("the image lacks the layer %s of version %s:\n%s", want, version, layers)
	}
}

func (l containerLab) test() {
	l.publish("1.0.0")
	if first := l.pull(l.nodes[0], mirrorByHand, "1.0.0"); first < payloadSize {
		l.t.Fatalf("the first machine took only %d bytes from the registry", first)
	}
	wantShared(l.t, "the second machine, by the mirror,", l.pull(l.nodes[1], mirrorBySetup, "1.0.0"))
	if !l.tool.isDaemon {
		wantShared(l.t, "the second machine, through the proxy,", l.pull(l.nodes[1], proxyByExec, "1.0.0"))
	}

	l.t.Log("the tag is moved")
	l.publish("1.1.0")
	l.pull(l.nodes[1], mirrorByHand, "1.1.0")

	l.t.Log("the mirror's node is stopped")
	stopped := l.up()
	stopped.stop()
	l.pull(stopped, mirrorByHand, "1.1.0")

	l.t.Log("the registry is stopped")
	l.stop()
	l.pull(l.nodes[0], mirrorByHand, "1.1.0")
	if !l.tool.isDaemon {
		l.pull(l.nodes[0], proxyByExec, "1.1.0")
	}
}

func forEachContainerTool(t *testing.T, tools map[string]containerTool, test func(*testing.T, containerTool)) {
	for name, tool := range tools {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			need(t, append(tool.programs, "skopeo", "docker-registry")...)
			if isolated(t) {
				test(t, tool)
			}
		})
	}
}

func TestContainerToolsShareImagesOfDockerRegistry(t *testing.T) {
	t.Parallel()
	forEachContainerTool(t, map[string]containerTool{"skopeo": skopeo, "podman": podman, "containerd": containerd}, func(t *testing.T, tool containerTool) {
		web := containerInternet(t)
		web.startOwnRegistry(false)
		l := containerLab{internet: web, tool: tool, registry: ownRegistry, image: ownRegistry + "/team/app:latest"}
		l.nodes = web.upTwo("--registry", ownRegistry, "--intercept", ownRegistry)
		l.publish = func(version string) { web.newComputer().push(l.image, version) }
		l.test()
	})
}

func TestContainerToolsShareImagesOfDockerHub(t *testing.T) {
	t.Parallel()
	forEachContainerTool(t, map[string]containerTool{"skopeo": skopeo, "dockerd": dockerd}, func(t *testing.T, tool containerTool) {
		web := containerInternet(t)
		hub := web.startPublicRegistry(registrytest.DockerHub)
		l := containerLab{internet: web, tool: tool, registry: "docker.io", image: "docker.io/library/app:latest"}
		if tool.isDaemon {
			l.nodes = web.upTwo()
		} else {
			l.nodes = web.upTwo("--preset", "packages")
		}
		l.publish = func(version string) { hub.Push("library/app", "latest", layerOf(version), runtime.GOARCH) }
		l.test()
	})
}

func TestSkopeoPullsByTheMirrorFromAStorageHostThatIsNotListed(t *testing.T) {
	t.Parallel()
	need(t, "skopeo")
	if !isolated(t) {
		return
	}
	web := containerInternet(t)
	style := registrytest.Quay
	style.Storage = "https://storage.example.org/HEX?sig=SIGNATURE"
	web.startPublicRegistry(style).Push("team/app", "latest", layerOf("1.0.0"), runtime.GOARCH)
	l := containerLab{internet: web, tool: skopeo, registry: "quay.io", image: "quay.io/team/app:latest"}
	l.pull(web.up(), mirrorByHand, "1.0.0")
}

func TestLoggedInUserPullsWithTheRegistryStoppedButCannotLogIn(t *testing.T) {
	t.Parallel()
	need(t, "skopeo")
	if !isolated(t) {
		return
	}
	web := containerInternet(t)
	web.startPublicRegistry(registrytest.Quay).Push("team/app", "latest", layerOf("1.0.0"), runtime.GOARCH)
	nodes := web.upTwo("--preset", "packages")
	for i, node := range nodes {
		c := web.newComputer()
		c.useExec(node)
		out, err := c.command("skopeo", "login", "--authfile", "auth.json", "--username", registrytest.User, "--password", registrytest.Password, "quay.io").CombinedOutput()
		if isUp := i == 0; isUp != (err == nil) {
			t.Errorf("login %d gives %v: %s", i+1, err, out)
		}
		const image = "docker://quay.io/team/app:latest"
		c.run("skopeo", "copy", "--quiet", "--src-creds", credentials, image, "dir:pulled")
		wantLayer(t, c.run("skopeo", "inspect", "--creds", credentials, image), "1.0.0") // This lists the tags too.
		web.stop()
	}
}

// A push, and then pulls of what it has pushed, with a password at docker-registry and with a token at Docker Hub.
func TestPrivateImagesAreGivenOnlyToThoseWhoMayHaveThem(t *testing.T) {
	t.Parallel()
	need(t, "skopeo", "docker-registry", "containerd", "ctr")
	if !isolated(t) {
		return
	}
	web := containerInternet(t)
	web.startOwnRegistry(true)
	hub := web.startPublicRegistry(registrytest.DockerHub)
	hub.Push("team/app", "latest", layerOf("1.0.0"), runtime.GOARCH)
	hub.MakePrivate("team/app")
	config := filepath.Join(t.TempDir(), "dcc.toml")
	Check(os.WriteFile(config, fmt.Appendf(nil, "registry = [%[1]q]\nintercept = [%[1]q]\npreset = ['packages']\n"+
		"[[rule]]\nhost = [%[1]q, 'registry-1.docker.io']\nlogins = true\n", ownRegistry), 0o600))
	nodes := web.upTwo("--config", config)
	computers := []*computer{web.newComputer(), web.newComputer(), web.newComputer()}
	computers[0].useExec(nodes[0])
	computers[1].useExec(nodes[1])
	images := map[string]string{ownRegistry: ownRegistry + "/team/app:latest", "docker.io": "docker.io/team/app:latest"}
	computers[0].push(images[ownRegistry], "1.0.0", "--dest-creds", credentials)

	pull := func(c *computer, image string, flags ...string) error {
		return c.command(append([]string{"skopeo", "copy", "--quiet", "docker://" + image, "dir:pulled"}, flags...)...).Run()
	}
	wantRefused := func(image string, flags ...string) {
		for i, c := range computers[1:] {
			if pull(c, image, flags...) == nil {
				t.Errorf("computer %d has pulled %s with %q", i+2, image, flags)
			}
		}
	}
	for registry, image := range images {
		useContainersMirror(computers[2], nodes[1].proxies[0], registry)
		for i, c := range computers {
			web.takeBytes()
			Check(pull(c, image, "--src-creds", credentials))
			if i == 1 {
				wantShared(t, "the second user of "+registry, web.takeBytes())
			}
			wantLayer(t, c.run("skopeo", "inspect", "--config", "dir:pulled"), "1.0.0")
		}
		wantRefused(image)
		wantRefused(image, "--src-creds", registrytest.User+":wrong")

		c := web.newComputer()
		containerd.useMirror(c, nodes[1].proxies[0], registry)
		web.takeBytes()
		wantLayer(t, c.pullWithCtr(image, "--user", credentials), "1.0.0")
		wantShared(t, "containerd, by the mirror,", web.takeBytes())
	}
	for _, host := range []string{ownRegistry, hub.Host} {
		web.handle(host, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	}
	for _, image := range images {
		wantRefused(image, "--src-creds", credentials)
	}
}

func TestMistakenRegistryIsNamedWithItsRemedy(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	web.handle(ownRegistry, registrytest.New(registrytest.Style{Name: ownRegistry, Host: ownRegistry}))
	withTLS, withoutTLS := "with-tls.example.org:443", "without-tls.example.org:80"
	node := web.up("--registry", ownRegistry, "--registry", "http://"+withTLS, "--registry", withoutTLS, "--registry", "site.example.org")
	remedies := map[string]string{withTLS: "--registry " + withTLS + ", without http://", withoutTLS: "--registry http://" + withoutTLS}
	report := failure(node, "doctor")
	for _, want := range []string{"The registry " + ownRegistry + " answers", remedies[withTLS], remedies[withoutTLS], "not as a registry does"} {
		if !strings.Contains(report, want) {
			t.Errorf("dcc doctor does not say %q:\n%s", want, report)
		}
	}
	for name, remedy := range remedies {
		for range 2 {
			response := Must(http.Get(node.proxies[0] + "/v2/app/manifests/latest?ns=" + name))
			body := string(Must(io.ReadAll(response.Body)))
			Check(response.Body.Close())
			if !strings.Contains(body, remedy) {
				t.Errorf("the mirror's error lacks %q: %s", remedy, body)
			}
		}
	}
	node.stop()
	log := fmt.Sprint(node.cmd.Stderr)
	for _, remedy := range remedies {
		if strings.Count(log, remedy) != 1 {
			t.Errorf("the log does not say %q once:\n%s", remedy, log)
		}
	}
}

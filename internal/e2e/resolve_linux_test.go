package e2e

import (
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// useStaticBuild replaces the binary, until the test ends, with one that is built as a release is.
// The test must not run in parallel with others.
func useStaticBuild(t *testing.T) {
	usual := binary
	t.Cleanup(func() { binary = usual })
	binary = filepath.Join(t.TempDir(), "dcc")
	build := exec.CommandContext(t.Context(), "go", "build", "-o", binary, "../../cmd/dcc")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	output(t, build)
}

func TestStaticBuildResolvesNamesThatOnlyTheSystemKnows(t *testing.T) {
	need(t, "getent", "curl")
	Need(t, "libnss-wrapper", command(t, "sh", "-c", "LD_PRELOAD=libnss_wrapper.so grep -q libnss_wrapper /proc/self/maps").Run())
	if os.Getenv("DCC_TEST_ISOLATED") == "" {
		useStaticBuild(t)
	}
	if !isolated(t) {
		return
	}
	c := client{t: t, dir: t.TempDir()}
	c.write("resolv.conf", "nameserver 127.0.0.1\noptions timeout:1 attempts:1\n")
	c.write("names", "10.78.0.1 nas.local\n10.78.0.1 printer\n10.78.0.1 files.lab.test\n")
	shell(t, "ip link set lo up; ip addr add 10.78.0.1/32 dev lo; mount --bind %s/resolv.conf /etc/resolv.conf", c.dir)
	listener := Must(net.Listen("tcp", "10.78.0.1:80"))
	server := &http.Server{Handler: http.HandlerFunc(echoPath)}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })

	// The wrapper gives the names to programs that use the C library, which a static binary does not.
	node := &process{t: t, data: t.TempDir(), prefix: []string{"env", "LD_PRELOAD=libnss_wrapper.so", "NSS_WRAPPER_HOSTS=" + filepath.Join(c.dir, "names")}}
	node.start("--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0")
	for _, name := range []string{"nas.local", "printer", "files.lab.test"} {
		wantFetch(t, node.proxies[0], "http://"+name+"/file", "/file", "")
		has(t, output(t, command(t, "curl", "-fsS", "--proxytunnel", "--proxy", node.proxies[0], "http://"+name+"/tunnel")), "^/tunnel$")
	}
	has(t, output(t, command(t, "curl", "-sS", "--proxy", node.proxies[0], "http://absent.local/")), "cannot resolve absent.local")
}

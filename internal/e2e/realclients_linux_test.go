package e2e

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A packageClient is a real program that installs one package from hosts which answer as the public ones do.
// To add one, write a file like client_pip_linux_test.go, and give the client a row in docs/packages.md.
type packageClient struct {
	name     string
	programs []string
	// setupName is the client's name for `dcc setup`. Without one, the client uses the cache only under `dcc exec`.
	setupName string
	// ignoresExec says that the client uses the cache only after `dcc setup`.
	ignoresExec bool
	// publish makes a version the latest. The package holds payload(version).
	publish func(web *internet, version string)
	// prepare, if there is one, gives a new computer the settings that its user had before dcc.
	prepare func(c *computer)
	// install installs the latest version, and returns its payload.
	install func(c *computer) string
}

var packageClients []packageClient

func addClient(client packageClient) { packageClients = append(packageClients, client) }

const payloadSize = 2 << 20

// payload begins with the version, and does not compress.
func payload(version string) string {
	return version + "\n" + string(Noise(int(sha256.Sum256([]byte(version))[0]), payloadSize))
}

// forEachClient runs a test for each client, on an internet of its own where version 1.0.0 is published.
func forEachClient(t *testing.T, test func(t *testing.T, client packageClient, web *internet)) {
	for _, client := range packageClients {
		t.Run(client.name, func(t *testing.T) {
			t.Parallel()
			need(t, client.programs...)
			if !isolated(t) {
				return
			}
			web := newInternet(t)
			client.publish(web, "1.0.0")
			test(t, client, web)
		})
	}
}

func (client packageClient) newComputer(t *testing.T, web *internet) *computer {
	c := web.newComputer()
	c.t = t
	if client.prepare != nil {
		client.prepare(c)
	}
	return c
}

func (client packageClient) wantInstalled(c *computer, version string) {
	c.t.Helper()
	installed := client.install(c)
	if installed != payload(version) {
		c.t.Fatalf("installed %d bytes that begin with %.5q, want version %s", len(installed), installed, version)
	}
}

// installThrough has a clean computer install the package through a node, and returns the bytes that the origins sent.
func (client packageClient) installThrough(web *internet, node *process, version string) int64 {
	web.t.Helper()
	c := client.newComputer(web.t, web)
	if client.ignoresExec {
		c.setUp(node)
	} else {
		c.useExec(node)
	}
	web.takeBytes()
	client.wantInstalled(c, version)
	return web.takeBytes()
}

func wantShared(t *testing.T, who string, originBytes int64) {
	t.Helper()
	percent := 100 * float64(originBytes) / payloadSize
	t.Logf("%s took %d bytes from the origins, %.2f%% of the package's size", who, originBytes, percent)
	if percent >= 5 {
		t.Error("that should be under 5%")
	}
}

func TestRealClientsShareSeeNewIndexesAndWorkOffline(t *testing.T) {
	forEachClient(t, func(t *testing.T, client packageClient, web *internet) {
		nodes := web.upTwo("--preset", "packages")
		first := client.installThrough(web, nodes[0], "1.0.0")
		if first < payloadSize {
			t.Fatalf("the first machine took only %d bytes from the origins", first)
		}
		wantShared(t, "the second machine", client.installThrough(web, nodes[1], "1.0.0"))

		t.Log("a new version is published")
		web.modified = time.Now()
		client.publish(web, "1.1.0")
		client.installThrough(web, nodes[1], "1.1.0")

		t.Log("the origins are stopped")
		web.stop()
		client.installThrough(web, nodes[0], "1.1.0")
	})
}

func TestRealClientsWorkUnderExecAndAfterSetup(t *testing.T) {
	forEachClient(t, func(t *testing.T, client packageClient, web *internet) {
		client.wantInstalled(client.newComputer(t, web), "1.0.0")
		for name, flags := range map[string][]string{"without the preset": nil, "with the preset": {"--preset", "packages"}} {
			node := web.up(flags...)
			t.Run("exec "+name, func(t *testing.T) {
				c := client.newComputer(t, web)
				c.useExec(node)
				client.wantInstalled(c, "1.0.0")
			})
			t.Run("setup "+name, func(t *testing.T) {
				c := client.newComputer(t, web)
				c.setUp(node)
				before := node.bytesServed()
				client.wantInstalled(c, "1.0.0")
				if client.setupName != "" {
					Until(t, true, func() bool { return node.bytesServed()-before >= payloadSize })
				}
			})
		}
	})
}

// bytesServed returns how much the node has sent to its clients, tunnels included.
func (p *process) bytesServed() int64 {
	traffic := p.status().Traffic
	return traffic.Local.Bytes + traffic.Peer.Bytes + traffic.Origin.Bytes + traffic.Tunnel.Bytes
}

// installedByCI returns the path of a program that .ci/run installs from outside Debian.
func installedByCI(path string) string {
	goPath := Must(exec.CommandContext(context.Background(), "go", "env", "GOPATH").Output())
	return filepath.Join(strings.TrimSpace(string(goPath)), "dcc-clients", path)
}

// addToPath lets a computer find a program that .ci/run installs.
func addToPath(folder string) func(*computer) {
	return func(c *computer) {
		c.env = append(c.env, "PATH="+installedByCI(folder)+string(filepath.ListSeparator)+os.Getenv("PATH"))
	}
}

// tarred returns an archive of files, each given as its name and then its content.
func tarred(files ...string) []byte {
	var buffer bytes.Buffer
	archive := tar.NewWriter(&buffer)
	for i := 0; i < len(files); i += 2 {
		Check(archive.WriteHeader(&tar.Header{Name: files[i], Mode: 0o644, Size: int64(len(files[i+1]))}))
		Must(archive.Write([]byte(files[i+1])))
	}
	Check(archive.Close())
	return buffer.Bytes()
}

func gzipped(data []byte) []byte {
	var buffer bytes.Buffer
	compressor := gzip.NewWriter(&buffer)
	Must(compressor.Write(data))
	Check(compressor.Close())
	return buffer.Bytes()
}

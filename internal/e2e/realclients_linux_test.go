package e2e

import (
	"context"
	"crypto/sha256"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A packageClient is a real program that installs one package from hosts which answer as the public ones do.
// To add one, write a file like client_pip_linux_test.go, and give the client a row in docs/packages.md.
type packageClient struct {
	name     string
	programs []string
	// fromCondaForge names a program that Debian lacks. .ci/run installs it only on a machine that has micromamba.
	fromCondaForge string
	// rootsVariable is for a client with roots of its own. Where dcc is not used, it gives the client the internet's root.
	rootsVariable string
	// setupNames are what `dcc setup` needs for this client. Without any, the client uses the cache only under `dcc exec`.
	setupNames []string
	// needsSetup says that the client uses the cache only after `dcc setup`.
	needsSetup bool
	// isPerUser says that `sudo dcc setup` does not cover the client as the tests install it.
	isPerUser bool
	// isOptional says that `dcc setup` covers the client only when it is named.
	isOptional bool
	// fallsBack says that after `dcc setup` the client goes direct while the node is stopped.
	fallsBack bool
	// publish makes a version the latest. The package holds payload(version).
	publish func(web *internet, version string)
	// prepare, if there is one, gives a new computer the settings that its user had before dcc.
	prepare func(c *computer)
	// install installs the latest version, and returns its payload.
	install func(c *computer) string
}

var packageClients []packageClient

func addClient(client packageClient) { packageClients = append(packageClients, client) }

// A way is how a computer's programs come to use a node.
type way int

const (
	underExec way = iota
	// afterSetup sets up every program and the system's roots, and afterOwnSetup only the client.
	afterSetup
	afterOwnSetup
	// afterSudoSetup changes only the system's settings.
	afterSudoSetup
)

const payloadSize = 2 << 20

// payload begins with the version, and does not compress.
func payload(version string) string {
	return version + "\n" + string(Noise(int(sha256.Sum256([]byte(version))[0]), payloadSize))
}

func TestRealClients(t *testing.T) {
	t.Parallel()
	for _, client := range packageClients {
		t.Run(client.name, func(t *testing.T) {
			t.Parallel()
			client.needPrograms(t)
			if !isolated(t) {
				return
			}
			web := newInternet(t)
			client.publish(web, "1.0.0")
			client.worksWithoutDCC(web)
			client.worksWithoutThePreset(web)
			client.sharesWithThePreset(web)
		})
	}
}

func (client packageClient) worksWithoutDCC(web *internet) {
	c := client.newComputer(web)
	if client.rootsVariable != "" {
		c.env = append(c.env, client.rootsVariable+"="+internetRoot)
	}
	client.wantInstalled(c, "1.0.0")
}

func (client packageClient) worksWithoutThePreset(web *internet) {
	web.t.Log("without the preset")
	node := web.up()
	client.installThrough(web, node, underExec, "1.0.0")
	client.installThrough(web, node, afterSetup, "1.0.0")
	if client.fallsBack {
		web.t.Log("with the node stopped")
		c := client.newComputer(web)
		c.setUp(node, client.setupNames...)
		node.stop()
		client.wantInstalled(c, "1.0.0")
	}
}

// sharesWithThePreset has its machines take different ways, so that each way is shown to use the cache.
func (client packageClient) sharesWithThePreset(web *internet) {
	t, nodes := web.t, web.upTwo("--preset", "packages")
	firstWay, secondWay, lastWay := underExec, afterOwnSetup, afterSudoSetup
	if client.isPerUser {
		lastWay = afterSetup
	}
	if client.isOptional {
		lastWay = afterOwnSetup
	}
	t.Log("with the preset")
	if client.needsSetup {
		firstWay = afterOwnSetup
		client.installThrough(web, nodes[0], underExec, "1.0.0")
	}
	if len(client.setupNames) == 0 {
		secondWay, lastWay = underExec, underExec
		client.installThrough(web, nodes[0], afterSetup, "1.0.0")
	}

	t.Log("on two machines")
	originBytes := client.installThrough(web, nodes[0], firstWay, "1.0.0")
	if originBytes < payloadSize {
		t.Fatalf("the first machine took only %d bytes from the origins", originBytes)
	}
	wantShared(t, "the second machine", client.installThrough(web, nodes[1], secondWay, "1.0.0"))

	if client.isPerUser {
		t.Log("with only the system's set-up, which need not share but must not break it")
		client.installThrough(web, nodes[0], afterSudoSetup, "1.0.0")
	}

	t.Log("with a new version")
	web.modified = time.Now()
	client.publish(web, "1.1.0")
	client.installThrough(web, nodes[1], firstWay, "1.1.0")

	t.Log("with the origins stopped")
	web.stop()
	client.installThrough(web, nodes[0], lastWay, "1.1.0")
}

func (client packageClient) needPrograms(t *testing.T) {
	need(t, client.programs...)
	if client.fromCondaForge == "" {
		return
	}
	program := installedByCI(filepath.Join(client.fromCondaForge, "bin", client.fromCondaForge))
	_, programErr := exec.LookPath(program)
	_, installerErr := exec.LookPath("micromamba")
	if programErr != nil && installerErr != nil {
		t.Skipf("needs %s, which .ci/run installs if there is micromamba", program)
	}
	Need(t, program, programErr)
}

func (client packageClient) newComputer(web *internet) *computer {
	c := web.newComputer()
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
func (client packageClient) installThrough(web *internet, node *process, how way, version string) int64 {
	web.t.Helper()
	c := client.newComputer(web)
	switch how {
	case underExec:
		c.useExec(node)
	case afterSetup:
		c.setUp(node)
	case afterSudoSetup:
		c.run("env", "SUDO_USER=nobody", binary, "setup", "--yes", "--data", node.data)
	case afterOwnSetup:
		c.setUp(node, client.setupNames...)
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

// installedByCI returns the path of a program that .ci/run installs from outside Debian.
func installedByCI(path string) string {
	return filepath.Join(goPath(), "dcc-clients", path)
}

var goPath = sync.OnceValue(func() string {
	return strings.TrimSpace(string(Must(exec.CommandContext(context.Background(), "go", "env", "GOPATH").Output())))
})

// addToPath lets a computer find a program that .ci/run installs.
func addToPath(folder string) func(*computer) {
	return func(c *computer) {
		c.env = append(c.env, "PATH="+installedByCI(folder)+string(filepath.ListSeparator)+os.Getenv("PATH"))
	}
}

package trust

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// A client is what is known of the program at the other end of a connection.
type client struct {
	address netip.Addr
	agent   string
	isLocal bool
	// process is nil unless the client is on this machine, and the node may look at it.
	process   *process
	proxyPort uint16
	authority authority
}

func (c *client) name() string {
	if c.process != nil {
		return c.process.executable
	}
	const longest = 100
	return strings.TrimSpace(c.address.String() + " " + c.agent[:min(len(c.agent), longest)])
}

// isFromDCC reports whether `dcc exec` or `dcc env` sent the client to this node.
func (c *client) isFromDCC() bool {
	if c.process == nil {
		return false
	}
	env := c.process.view.Env
	return env.IsFromDCC() && strings.HasSuffix(env.Get("https_proxy"), fmt.Sprint(":", c.proxyPort))
}

// encryptThenMAC is an extension (RFC 7366) that OpenSSL and GnuTLS offer, and the TLS of Chromium, Firefox and Safari does not.
const encryptThenMAC = 22

// isBrowser goes by the User-Agent, unless the process or the hello shows that to be borrowed.
func (c *client) isBrowser(hello *tls.ClientHelloInfo) bool {
	if slices.Contains(hello.Extensions, encryptThenMAC) {
		return false
	}
	if c.process != nil {
		program := filepath.Base(c.process.executable)
		if ownTLSOptions[program] != nil || interpreters.MatchString(program) {
			return false
		}
	}
	// Every program that is built on Qt sends a bare "Mozilla/5.0". A browser also names its engine.
	return strings.HasPrefix(c.agent, "Mozilla/") && strings.Contains(c.agent, "Gecko")
}

func (c *client) isExpectedToTrust() bool {
	switch {
	case !c.isLocal:
		return true
	case c.process == nil:
		return c.agentTrusts()
	}
	return c.processTrusts()
}

// configurableAgents begin the User-Agents of the programs that `dcc env` or `dcc setup` gives the CA.
var configurableAgents = []string{
	"Mozilla/", "curl/", "Wget/", "git/", "Go-http-client/", "cargo", "Java/", "Apache-", "Gradle/", "Python", "pip/", "conda/", "libmamba/",
	"mamba/", "npm/", "pnpm/", "yarn/", "node", "Ruby", "rustup/", "NuGet",
}

// agentTrusts judges a local client whose process cannot be seen. Python, Node and Ruby name no agent in a CONNECT.
func (c *client) agentTrusts() bool {
	hasPrefix := func(prefix string) bool { return strings.HasPrefix(c.agent, prefix) }
	system := clients.View{Env: os.LookupEnv}
	switch {
	case c.isSetUpForAnotherCA(system):
		return false
	case c.agent == "" || slices.ContainsFunc(configurableAgents, hasPrefix):
		return true
	case hasPrefix("Debian APT") && aptHasRoots(system):
		return true
	case hasPrefix("libdnf") && c.authority.isIn(system.Read(system.Value(clients.DNFRoots))):
		return true
	}
	return c.authority.isInSystem(system)
}

// An authority is the node's CA, in the forms that files hold it in.
type authority struct {
	der []byte
	// line is the last whole line of its PEM. That is part of its signature, and so in no other certificate.
	line []byte
}

func newAuthority(text []byte) authority {
	block, _ := pem.Decode(text)
	lines := bytes.Split(bytes.TrimSpace(text), []byte("\n"))
	if block == nil || len(lines) < 4 {
		return authority{}
	}
	return authority{block.Bytes, lines[len(lines)-3]}
}

// isIn takes the content of a PEM file, or of Java's or NSS's store.
func (a authority) isIn(file []byte) bool {
	return a.der != nil && (bytes.Contains(file, a.line) || bytes.Contains(file, a.der))
}

func (a authority) isInSystem(v clients.View) bool {
	if runtime.GOOS == "linux" {
		return slices.ContainsFunc(clients.SystemBundles, func(path string) bool { return a.isIn(v.Read(path)) })
	}
	root, err := x509.ParseCertificate(a.der)
	if err == nil {
		_, err = root.Verify(x509.VerifyOptions{})
	}
	return err == nil
}

// uses reports whether the first of some paths that is not empty leads to the CA. If all are empty, the system's store decides.
func (c *client) uses(paths ...string) bool {
	path := cmp.Or(paths...)
	if path == "" {
		return c.authority.isInSystem(c.process.view)
	}
	return c.authority.isIn(c.process.view.Read(path))
}

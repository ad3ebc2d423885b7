package setup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

func (p *planner) trustStore() {
	in := func(path string) string { return filepath.Join(p.Root, path) }
	c := Change{Kind: ownFile, Note: "A copy of " + p.Proxy.CA + ". Every program here then trusts that CA.", content: clients.CertificatesIn(p.read(p.Proxy.CA)), mode: 0o644}
	switch {
	case runtime.GOOS == "windows":
		c.Path = filepath.Join(os.Getenv("ProgramData"), "dcc", "ca.crt")
		c.Command, c.Reverse = []string{"certutil", "-addstore", "Root", c.Path}, []string{"certutil", "-delstore", "Root", p.authority().SerialNumber.Text(16)}
	case runtime.GOOS == "darwin":
		const keychain = "/Library/Keychains/System.keychain"
		c.Path = in("Library/Application Support/dcc/ca.crt")
		c.Command = []string{"security", "add-trusted-cert", "-d", "-r", "trustRoot", "-k", keychain, c.Path}
		c.Reverse = []string{"security", "delete-certificate", "-t", "-c", p.authority().Subject.CommonName, keychain}
	case isInstalled("update-ca-trust"):
		c.Path, c.Command = in("etc/pki/ca-trust/source/anchors/dcc.crt"), []string{"update-ca-trust"}
		if other := in("etc/ca-certificates/trust-source/anchors"); exists(other) {
			c.Path = filepath.Join(other, "dcc.crt")
		}
		c.Reverse = c.Command
		if p.Root != "/" {
			p.fail(errors.New("update-ca-trust works only on the running system: leave --root out"))
		}
	default:
		c.Path, c.Command = in("usr/local/share/ca-certificates/dcc.crt"), []string{"/usr/sbin/update-ca-certificates"}
		c.rewrites = []string{in("etc/ssl/certs/ca-certificates.crt")}
		if p.Root != "/" {
			c.Command = append(c.Command, "--localcertsdir", filepath.Dir(c.Path), "--etccertsdir", in("etc/ssl/certs"),
				"--certsconf", in("etc/ca-certificates.conf"), "--hooksdir", in("etc/ca-certificates/update.d"))
		}
		if !exists(in("etc/ssl/certs")) {
			p.fail(fmt.Errorf("there is no %s: install ca-certificates there", in("etc/ssl/certs")))
		}
		if exists(c.Path) {
			// It would not notice that the file has another CA.
			c.Command = append(c.Command, "--fresh")
		}
		if java := in("etc/ssl/certs/java/cacerts"); exists(java) {
			c.rewrites = append(c.rewrites, java)
		}
		// Without --fresh its links would stay, and it tells its hooks, such as Java's, only of what is added.
		const script = `"$@" --fresh; for hook in "$0"etc/ca-certificates/update.d/*; do [ ! -x "$hook" ] || echo "-$0etc/ssl/certs/dcc.pem" | "$hook"; done`
		c.Reverse = append([]string{"sh", "-ec", script, strings.TrimSuffix(p.Root, "/") + "/"}, c.Command...)
	}
	p.write(c)
}

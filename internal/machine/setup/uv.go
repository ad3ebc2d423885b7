package setup

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// uv has no setting for a file of roots, so it is told to use the system's. Until those have the CA, the node tunnels it.
func (p *planner) uv() {
	path := filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(p.Home, ".config")), "uv", "uv.toml")
	if runtime.GOOS == "windows" {
		path = filepath.Join(p.Config, "uv", "uv.toml")
	}
	p.setUpUV(path)
}

func (p *planner) systemUV() {
	// uv reads only the first of these that exists.
	path := p.system("etc/xdg/uv/uv.toml")
	if !exists(path) {
		path = p.system("etc/uv/uv.toml")
	}
	p.setUpUV(path)
}

func (p *planner) setUpUV(path string) {
	lines := []string{"http-proxy = " + quoted(p.Proxy.URL()), "https-proxy = " + quoted(p.Proxy.URL())}
	if !p.uvKnows(lines[0]) {
		p.fail(errors.New("this version has no setting for a proxy: upgrade it, or use `dcc exec`"))
	}
	own := readTOML[struct {
		NoProxy   *[]string `toml:"no-proxy"`
		NativeTLS *bool     `toml:"native-tls"`
	}](p, path)
	if own.NoProxy == nil {
		hosts := append(clients.PlainHosts(p.NoProxy), clients.LocalHosts()...)
		lines = append(lines, `no-proxy = ["`+strings.Join(hosts, `", "`)+`"]`)
	}
	// The setting has had two names.
	systemRoots := "system-certs = true"
	if own.NativeTLS != nil || !p.uvKnows(systemRoots) {
		systemRoots = "native-tls = true"
	}
	p.writeTOML(p.edit(path, "", append(lines, systemRoots)...))
	p.note("Its HTTPS is cached only once `sudo dcc setup system` has put the CA in the system's store.")
}

// uvKnows reports whether uv accepts a setting. It refuses to run with one that it does not know.
func (p *planner) uvKnows(line string) bool {
	_, err := withTemporaryFile(line+"\n", func(path string) ([]byte, error) {
		return exec.CommandContext(p.ctx, "uv", "--config-file", path, "cache", "dir").Output() //nolint:gosec // The path is a temporary file's.
	})
	return err == nil
}

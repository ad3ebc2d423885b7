package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// startSquid runs a Squid that wants the user "lab" with the password "p@ss", and caches nothing.
func startSquid(t *testing.T) (addr string, log func() string, stop func()) {
	need(t, "/usr/sbin/squid", "/usr/lib/squid/basic_ncsa_auth", "openssl", "curl")
	dir := Must(os.MkdirTemp("", "dcc-squid"))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	Check(os.Chmod(dir, 0o777)) // started by root, it becomes a user of its own
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	addr = listener.Addr().String()
	Check(listener.Close())
	for name, text := range map[string]string{
		"users": "lab:" + output(t, command(t, "openssl", "passwd", "-apr1", "p@ss")),
		"hosts": "127.0.0.1 " + originName + "\n",
		"conf": strings.ReplaceAll(`http_port `+addr+`
			auth_param basic program /usr/lib/squid/basic_ncsa_auth DIR/users
			acl users proxy_auth REQUIRED
			http_access deny !users
			http_access allow to_localhost
			http_access deny all
			cache deny all
			hosts_file DIR/hosts
			dns_nameservers 127.0.0.1
			access_log stdio:DIR/access
			cache_log DIR/log
			pid_filename none
			netdb_filename none
			pinger_enable off
			visible_hostname parent.test
			shutdown_lifetime 0 seconds
			`, "DIR", dir),
	} {
		Check(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	squid := command(t, "/usr/sbin/squid", "-N", "-n", "dcctest"+addr[strings.LastIndex(addr, ":")+1:], "-f", filepath.Join(dir, "conf"))
	Check(squid.Start())
	stop = func() { _, _ = squid.Process.Signal(os.Interrupt), squid.Wait() }
	t.Cleanup(stop)
	Until(t, true, func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return addr, func() string { return string(Must(os.ReadFile(filepath.Join(dir, "access")))) }, stop
}

func TestSquidAsParent(t *testing.T) {
	t.Parallel()
	addr, log, stopSquid := startSquid(t)
	parent := "http://lab:p%40ss@" + addr
	origin := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header["Proxy-Authorization"] != nil {
			t.Error("the parent's credentials reached the origin")
		}
		w.Header().Set("Cache-Control", r.URL.RawQuery)
		w.Header().Set("Etag", `"1"`)
		_, _ = fmt.Fprint(w, strings.Contains(strings.Join(r.Header["Via"], ","), "squid"))
	})
	plain, secure := newOrigin(t, "http", origin), newOrigin(t, "https", origin)
	node, intercepting := up(t, t.TempDir(), "--parent", parent), up(t, t.TempDir(), append(secure.flags(), "--parent", parent)...)
	curl := func(through *process, roots string) {
		t.Helper()
		output(t, command(t, "curl", "-sSf", "--noproxy", "", "-x", through.proxies[0], "--cacert", roots, secure.url))
	}
	wantFetch(t, node.proxies[0], plain.url+"/?max-age=0", "true", "stored")
	curl(node, secure.roots)
	curl(intercepting, intercepting.caFile())
	intercepting.stop()
	Until(t, 2, func() int { return strings.Count(log(), "TCP_TUNNEL/200") })

	wantError := func(through *process, target, text string) {
		t.Helper()
		if _, _, err := fetch(through.proxies[0], target); err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "wrong") {
			t.Errorf("got %v, want %q", err, text)
		}
	}
	wantError(up(t, t.TempDir(), "--parent", "lab:wrong@"+addr), plain.url, "other credentials")
	wantFetch(t, up(t, t.TempDir(), "--parent", parent, "--no-proxy", ".localhost").proxies[0], plain.url, "false", "")

	// The parent's error page does not stand in for a copy.
	plain.server.Close()
	wantFetch(t, node.proxies[0], plain.url+"/?max-age=0", "true", "hit")

	plain = newOrigin(t, "http", origin)
	falling := up(t, t.TempDir(), "--parent", parent, "--parent-fallback")
	wantFetch(t, falling.proxies[0], plain.url+"/?no-store", "true", "")
	has(t, node.run("doctor"), `^ok +parent `)
	stopSquid()
	findings, _ := node.command("doctor").Output()
	has(t, string(findings), `^problem +parent .*\n.*--parent-fallback`)
	has(t, falling.run("doctor"), `^warning +parent `)
	wantError(node, plain.url, "--parent-fallback")
	wantFetch(t, falling.proxies[0], plain.url+"/?no-store", "false", "")
	curl(falling, secure.roots)
}

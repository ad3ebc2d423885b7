package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/net/duplex"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func has(t testing.TB, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !regexp.MustCompile("(?m)" + want).MatchString(text) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

// failure runs a command that must fail, and returns all that it said.
func failure(p *process, args ...string) string {
	p.t.Helper()
	out, err := p.command(args...).CombinedOutput()
	if err == nil {
		p.t.Errorf("%v succeeded: %s", args, out)
	}
	return string(out)
}

func TestListingMetricsAndAccessLog(t *testing.T) {
	t.Parallel()
	need(t, "calamaris", "curl")
	o, secure, log := newOrigin(t, "http", http.HandlerFunc(echoPath)), newOrigin(t, "https", http.HandlerFunc(echoPath)), filepath.Join(t.TempDir(), "access.log")
	node := up(t, t.TempDir(), "--access-log", log)
	for _, path := range []string{"/a?q", "/longer", "/longer"} {
		wantFetch(t, node.proxies[0], o.url+path, strings.TrimSuffix(path, "?q"), "")
	}
	output(t, command(t, "curl", "-fsS", "--proxy", node.proxies[0], "--cacert", secure.roots, secure.url))
	Until(t, 1, func() int64 { return node.status().Traffic.Tunnel.Requests })

	has(t, node.run("ls"), `2 B .* fresh +http://\S+/a\?q\n +7 B .*/longer$`)
	var listing admin.Listing
	Check(json.Unmarshal([]byte(node.run("ls", "LOCALHOST", "--sort", "size", "--limit", "1", "--json")), &listing))
	if listing.Matches != 2 || len(listing.Documents) != 1 || listing.Documents[0].URL != o.url+"/longer" {
		t.Errorf("got %+v", listing)
	}
	metrics := output(t, command(t, "curl", "-fsS", node.proxies[0]+"/metrics"))
	has(t, metrics, `^dcc_requests_total{source="origin"} 2$`, `^dcc_response_bytes_total{source="local"} 7$`, `^dcc_store_objects 2$`)
	if problems := Must(promlint.New(strings.NewReader(metrics)).Lint()); len(problems) > 0 {
		t.Error(problems)
	}
	node.stop()
	lines := string(Must(os.ReadFile(log)))
	has(t, lines, `^\d+\.\d{3} +\d+ 127.0.0.1 TCP_MISS/200 2 GET http://\S+/a\? - HIER_DIRECT/- text/plain$`, ` TCP_HIT/200 7 `, ` TCP_TUNNEL/200 \d{3,} CONNECT `)
	analyser := command(t, "calamaris", "-f", "squid")
	analyser.Stdin = strings.NewReader(lines)
	has(t, output(t, analyser), `lines parsed: +lines +4\b`, `invalid lines: +lines +0\b`, `Request hit rate: +% +25`)
}

func TestConfigIsPrintedCheckedAndReloaded(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("body")) }))
	file := filepath.Join(t.TempDir(), "dcc.toml")
	write := func(text string) { Check(os.WriteFile(file, []byte(text), 0o600)) }
	write(`cache-size = "1.5GiB"`)
	node := up(t, t.TempDir(), "--config", file, "--nodes", "2")
	wantFetch(t, node.proxies[1], o.url+"/before", "body", "fwd=")
	wantFetch(t, node.proxies[1], o.url+"/before", "body", "fwd=")

	write("copies = 3\nintercept = ['a.test']\n[[rule]]\npath = '/'\nlifetime = '1h'")
	has(t, node.run("reload"), "1 rule", "only a restart takes it up: cache-size, copies")
	write("[[rule]]\npath = '/'\nlifetme = '1h'")
	has(t, failure(node, "reload"), `dcc.toml:3: .*did you mean "lifetime".*keeps its earlier`)
	wantFetch(t, node.proxies[1], o.url+"/after", "body", "stored")
	wantFetch(t, node.proxies[1], o.url+"/after", "body", "hit")

	printed := node.run("config", "--running")
	has(t, printed, `^cache-size = '1536MiB' +# file$`, `^nodes = 2 +# --nodes$`, `^copies = 2 +# default$`, `^intercept = \['a.test'\]`, `^lifetime = '1h'`)
	write(printed)
	has(t, node.run("config", "--config", file), `^nodes = 2 +# file$`, `^lifetime = '1h'`)
	if text := node.run("config", "--parent", "http://lab:hunter2@proxy.test:1", "--join", "hunter2"); strings.Contains(text, "hunter2") {
		t.Errorf("a secret shows:\n%s", text)
	}
	mistyped := node.command("config")
	mistyped.Env = append(mistyped.Env, "DCC_CACHESIZE=1GiB")
	has(t, string(Must(mistyped.CombinedOutput())), "did you mean DCC_CACHE_SIZE")
}

func TestDoctor(t *testing.T) {
	t.Parallel()
	nodes := upThree(t, "--intercept", "a.test")
	has(t, nodes[0].run("doctor"), `^ok +ports `, `^ok +peers .* 2 of 2`, `^ok +clocks .*: 2\.`, `^\w+ +disk `, `^warning +trust .*\n +Run .dcc setup`)
	nodes[2].stop()
	nodes[0].sees(3, 2)
	has(t, nodes[0].run("doctor", "--json"), `is down`, `dcc remove `)
	stopped := nodes[2].command("doctor")
	stopped.Env = append(stopped.Env, "DCC_LISTEN="+strings.TrimPrefix(nodes[0].proxies[0], "http://"), "DCC_PEER_LISTEN=127.0.0.1:0")
	out, _ := stopped.Output()
	has(t, string(out), `^problem +node .*\n.*dcc up`, `^problem +ports .*\n.*--listen`)
	if stopped.ProcessState.ExitCode() != 1 {
		t.Errorf("got %v", stopped.ProcessState)
	}
}

// publicName is one for which clients do not bypass their proxy.
const publicName = "packages.test"

// reachable gives an origin the public name, by way of a parent proxy that knows no other.
func reachable(t *testing.T, o *origin) (flags []string) {
	parent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Host != publicName+":443" {
			http.Error(w, "not in this test", http.StatusForbidden)
			return
		}
		if far, err := net.Dial("tcp", o.server.Listener.Addr().String()); err == nil {
			near, buffered, _ := http.NewResponseController(w).Hijack()
			_, _ = fmt.Fprint(near, "HTTP/1.1 200 OK\r\n\r\n")
			duplex.Join(near, buffered, far)
		}
	}))
	t.Cleanup(parent.Close)
	o.url = "https://" + publicName
	return []string{"--parent", parent.URL, "--intercept", publicName, "--origin-ca", o.roots}
}

func TestShellsAndExecGoThroughTheCache(t *testing.T) {
	t.Parallel()
	need(t, "fish", "curl")
	o := newOrigin(t, "https", http.HandlerFunc(echoPath))
	node := up(t, filepath.Join(t.TempDir(), `it's a \ $HOME`), reachable(t, o)...)
	curl := "curl -fsS -D - " + o.url
	has(t, output(t, command(t, "sh", "-c", `eval "$("$0" env --data "$1")"; `+curl, binary, node.data)), "stored")
	has(t, output(t, command(t, "fish", "-c", `$argv[1] env --shell fish --data $argv[2] | source; `+curl, binary, node.data)), "detail=local")
	has(t, node.run("env", "--shell", "pwsh"), `^\$env:SSL_CERT_FILE = '.*it''s a \\ \$HOME.bundle.pem'$`)
	through := command(t, binary, "exec", "--data", node.data, "--", "sh", "-c", curl+"; exit 7")
	out, _ := through.Output()
	has(t, string(out), "detail=local")
	if through.ProcessState.ExitCode() != 7 {
		t.Errorf("got %v", through.ProcessState)
	}
	node.stop()
	has(t, output(t, command(t, binary, "exec", "--data", node.data, "sh", "-c", `echo "[$https_proxy]"`)), `^\[\]$`)
}

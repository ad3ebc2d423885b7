package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestThirtyClientsMakeOneFetch(t *testing.T) {
	const clients = 30
	var sent sync.WaitGroup
	sent.Add(clients)
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		sent.Wait()
		time.Sleep(time.Second)
		echoPath(w, r)
	}))
	nodes := upThree(t)
	var done sync.WaitGroup
	for i := range clients {
		done.Go(func() {
			sent.Done()
			wantFetch(t, nodes[i%3].proxies[0], o.url+"/slow", "/slow", "")
		})
	}
	done.Wait()
	if o.take()["/slow"] != 1 {
		t.Error("the origin saw more than one request")
	}
}

func TestKilledNodeFailsNoRequestAndReturnsWithItsCache(t *testing.T) {
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	nodes := upThree(t)
	get := func(node *process, from, to int, status string) {
		t.Helper()
		for i := from; i < to; i++ {
			wantFetch(t, node.proxies[0], fmt.Sprint(o.url, "/", i), fmt.Sprint("/", i), status)
		}
	}
	get(nodes[0], 0, 100, "stored")
	time.Sleep(time.Second) // what was stored a second before a kill is promised
	nodes[0].kill()
	get(nodes[1], 50, 150, "")
	get(nodes[2], 50, 200, "")
	nodes[1].sees(3, 2)

	o.server.Close()
	back := up(t, nodes[0].data)
	nodes[1].sees(3, 3)
	get(back, 0, 100, "detail=")
	get(nodes[1], 0, 50, "detail=")
	if s := back.status(); s.Store.Objects < 50 || s.Store.Bytes == 0 || s.DSM.LockAcquires == 0 || s.DSM.Messages == 0 {
		t.Errorf("status says %+v", s)
	}
}

func TestLabStopsCleanlyAndComesBack(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	lab := up(t, t.TempDir(), "--nodes", "3")
	wantFetch(t, lab.proxies[0], o.url+"/a", "/a", "dcc; fwd=uri-miss; stored")
	wantFetch(t, lab.proxies[1], o.url+"/a", "/a", "dcc; hit; detail=peer")
	lab.stop()

	lab = up(t, lab.data, "--nodes", "4")
	lab.sees(4, 4)
	wantFetch(t, lab.proxies[0], o.url+"/a", "/a", "dcc; hit; detail=local")
	wantFetch(t, lab.proxies[3], o.url+"/a", "/a", "dcc; hit; detail=peer")
	Check(filepath.Walk(lab.data, func(path string, info os.FileInfo, err error) error {
		public := slices.Contains([]string{"proxy.json", "ca.pem", "bundle.pem", "guest.json"}, filepath.Base(path))
		if err == nil && !public && path != lab.data && info.Mode().Perm()&0o077 != 0 && !strings.Contains(path, "snapshots") {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return nil
	}))
}

func TestNodeIsNotTakenForTheLabThatOnceRanInItsFolder(t *testing.T) {
	t.Parallel()
	lab := up(t, t.TempDir(), "--nodes", "2")
	if roots := strings.Count(lab.run("ca"), "BEGIN"); roots != 2 {
		t.Errorf("the lab has %d CAs", roots)
	}
	lab.stop()
	node := up(t, lab.data)
	if got := node.run("ca"); got != string(Must(os.ReadFile(filepath.Join(node.data, "ca.pem")))) {
		t.Errorf("got %s", got)
	}
	refusal, _ := node.command("rekey").CombinedOutput()
	has(t, string(refusal), "stop it first")
	has(t, node.run("invite", "--expires", "7d"), "^dcc1-")
}

func TestMistakesGetOneLineWithTheRemedy(t *testing.T) {
	t.Parallel()
	running := up(t, t.TempDir())
	taken := Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	defer func() { _ = taken.Close() }()
	const free = "up --listen 127.0.0.1:0 --peer-listen 127.0.0.1:0 --data data "
	for args, want := range map[string]string{
		free + "--data " + running.data:                 "its own --data",
		free + "--listen " + taken.Addr().String():      "another with --listen",
		free + "--peer-listen " + taken.Addr().String(): "another with --peer-listen",
		free + "--listen :0":                            "--allow",
		free + "--cache-size lots":                      "512MiB",
		free + "--join nonsense":                        "dcc invite",
		free + "--intercept https://a.example/":         "no scheme",
		free + "--origin-ca missing.pem":                "missing.pem",
		free + "--config missing.toml":                  "missing.toml",
		free + "--nodes 0":                              "from 1 to",
		free + "--colour":                               "dcc up --help",
		"status --data data":                            "dcc up",
	} {
		out, err := command(t, binary, strings.Fields(args)...).CombinedOutput()
		if err == nil || strings.Count(string(out), "\n") != 1 || !strings.Contains(string(out), want) {
			t.Errorf("dcc %s: got %v and %q, want one line with %q", args, err, out, want)
		}
	}
}

func TestCertificatesPassStrictVerification(t *testing.T) {
	t.Parallel()
	need(t, "openssl")
	o := newOrigin(t, "https", http.HandlerFunc(echoPath))
	node := up(t, t.TempDir(), append(o.flags(), "--intercept", "127.0.0.1")...)
	for _, target := range []string{o.url, o.server.URL} {
		shown := output(t, command(t, "openssl", "s_client", "-proxy", strings.TrimPrefix(node.proxies[0], "http://"), "-connect", strings.TrimPrefix(target, "https://")))
		verify := command(t, "openssl", "verify", "-x509_strict", "-purpose", "sslserver", "-CAfile", node.caFile())
		verify.Stdin = strings.NewReader(shown)
		if got := output(t, verify); !strings.Contains(got, "OK") {
			t.Error(got)
		}
	}
}

// Under HTTP/1.0 a close ends a body, so only a reset can say that it was cut short.
func TestHTTP10ClientSeesABodyCutShort(t *testing.T) {
	t.Parallel()
	need(t, "curl")
	bothSchemes(t, func(t *testing.T, scheme string) {
		o := newOrigin(t, scheme, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			echoPath(w, r)
			Check(http.NewResponseController(w).Flush())
			if r.URL.Path == "/cut" {
				panic(http.ErrAbortHandler)
			}
		}))
		node := up(t, t.TempDir(), o.flags()...)
		for path, whole := range map[string]bool{"/cut": false, "/whole": true} {
			out, err := command(t, "curl", "-fsS", "--http1.0", "--no-alpn", "--cacert", node.caFile(), "-x", node.proxies[0], o.url+path).CombinedOutput()
			if (err == nil) != whole {
				t.Errorf("%s: curl said %q, %v", path, out, err)
			}
		}
	})
}

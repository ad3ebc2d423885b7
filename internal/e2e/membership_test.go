package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func (p *process) wantOutput(want string, args ...string) {
	p.t.Helper()
	if out, _ := p.command(args...).CombinedOutput(); !strings.Contains(string(out), want) {
		p.t.Errorf("dcc %v said %q, want %q", args, out, want)
	}
}

func TestLeaveAndRemoveWhileServing(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	nodes := upThree(t, "--copies", "1")
	nodes = append(nodes, up(t, t.TempDir(), "--name", "fourth", "--join", nodes[0].run("invite")))
	getAll := func(node *process, status string) {
		t.Helper()
		for i := range 30 {
			wantFetch(t, node.proxies[0], fmt.Sprint(o.url, "/", i), fmt.Sprint("/", i), status)
		}
	}
	getAll(nodes[1], "stored")
	nodes[0].wantOutput("has left", "leave")
	getAll(nodes[2], "detail=peer")
	getAll(nodes[0], "stored")

	nodes[1].wantOutput("the members are", "remove", "fifth")
	nodes[1].wantOutput("is removed", "remove", "fourth")
	nodes[2].sees(2, 2)
	nodes[3].sees(1, 1)
	nodes[3].wantOutput("dcc rekey", "status")
	getAll(nodes[3], "stored")

	nodes[3].stop()
	nodes[3].run("rekey")
	back := up(t, nodes[3].data, "--join", nodes[2].run("invite"))
	back.sees(3, 3)
	getAll(back, "detail=local")
}

func TestTwoOfFiveShareWithoutAQuorumAndRecover(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	nodes := upThree(t)
	invite := nodes[0].run("invite")
	nodes = append(nodes, up(t, t.TempDir(), "--join", invite), up(t, t.TempDir(), "--join", invite))
	Until(t, 5, func() int { return strings.Count(nodes[4].run("status"), " yes ") })
	for _, p := range nodes[:3] {
		p.kill()
	}
	nodes = nodes[3:]
	nodes[0].sees(5, 2)
	nodes[1].sees(5, 2)
	for i := range 100 {
		path := fmt.Sprint("/", i)
		wantFetch(t, nodes[i%2].proxies[0], o.url+path, path, "stored")
		wantFetch(t, nodes[1-i%2].proxies[0], o.url+path, path, "hit")
	}
	nodes[0].wantOutput("dcc recover", "invite")
	nodes[0].stop()
	nodes[0].run("recover")
	nodes[0] = up(t, nodes[0].data)
	up(t, t.TempDir(), "--name", "sixth", "--join", nodes[1].run("invite")).sees(6, 3)
}

func TestPurgeReachesANodeThatWasOff(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	nodes := upThree(t)
	name := nodes[2].status().Name
	wantFetch(t, nodes[2].proxies[0], o.url+"/bad", "/bad", "stored")
	wantFetch(t, nodes[2].proxies[0], o.url+"/good", "/good", "stored")
	time.Sleep(time.Second) // what was stored a second before a kill is promised
	nodes[2].kill()
	nodes[0].wantOutput("when back: "+name, "purge", o.url+"/bad")
	nodes[0].wantOutput("http://", "purge", "example.org")
	nodes[0].kill()
	back := up(t, nodes[2].data, "--peer-timeout", "200ms")
	wantFetch(t, back.proxies[0], o.url+"/bad", "/bad", "stored")
	wantFetch(t, back.proxies[0], o.url+"/good", "/good", "detail=local")
}

func TestCheckFindsDamage(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		echoPath(w, r)
		Must(w.Write(make([]byte, 1<<20)))
	}))
	node := up(t, t.TempDir())
	for _, path := range []string{"/a", "/b", "/c"} {
		_, _, err := fetch(node.proxies[0], o.url+path)
		Check(err)
	}
	node.wantOutput("Intact: 3 documents", "check")
	files := Must(filepath.Glob(filepath.Join(node.data, "cache", "*.ext")))
	Check(os.WriteFile(files[0], make([]byte, 2<<20), 0o600))
	node.wantOutput("damaged and dropped: 1.", "check")
	node.stop()
	Check(os.Truncate(files[1], 5))
	node.wantOutput("damaged and dropped: 1.", "check")
	if got := node.run("check"); !strings.Contains(got, "Intact: 1 documents") {
		t.Error(got)
	}
}

func TestAdminPortNeedsTheCredential(t *testing.T) {
	t.Parallel()
	node := up(t, t.TempDir())
	_, rest, _ := strings.Cut(string(Must(os.ReadFile(filepath.Join(node.data, "admin.json")))), `"addr": "`)
	addr, _, _ := strings.Cut(rest, `"`)
	if _, _, err := fetch(node.proxies[0], "http://"+addr+"/invite"); err == nil || !strings.Contains(err.Error(), "401") {
		t.Errorf("got %v", err)
	}
}

package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestWarmFetchesListsRedirectsAndResources(t *testing.T) {
	t.Parallel()
	mux := http.NewServeMux()
	mux.HandleFunc("/", echoPath)
	mux.Handle("/moved", http.RedirectHandler("/page", http.StatusFound))
	mux.HandleFunc("/page", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		_, _ = io.WriteString(w, `<!DOCTYPE html><img src="logo"><link rel=stylesheet href="/style">`)
	})
	mux.HandleFunc("/secret", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "no-store") })
	o, node, list := newOrigin(t, "http", mux), up(t, t.TempDir()), filepath.Join(t.TempDir(), "list")
	Check(os.WriteFile(list, []byte("\ufeff# mine\r\n"+o.url+"/moved\r\n"), 0o600))
	node.wantOutput("4 documents", "warm", "--resources", "--list", list, o.url+"/a")
	out, err := node.command("warm", o.url+"/secret", "https://tunnelled.localhost/").CombinedOutput()
	if err == nil || !strings.Contains(string(out), "marks it no-store") || !strings.Contains(string(out), "--intercept tunnelled.localhost") {
		t.Errorf("got %v, %s", err, out)
	}
	o.server.Close()
	for _, path := range []string{"/a", "/logo", "/style"} {
		wantFetch(t, node.proxies[0], o.url+path, path, "hit; detail=local")
	}
	node.wantOutput("the origin gave it a lifetime of 60 minutes", "explain", o.url+"/logo")
	node.wantOutput("cannot connect", "explain", o.url+"/other")
}

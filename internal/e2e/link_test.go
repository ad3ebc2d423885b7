package e2e

import (
	"fmt"
	"net/http"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestLinkIsMadeKeptAndEnded(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	east, west := up(t, t.TempDir(), "--name", "east"), up(t, t.TempDir(), "--name", "west")
	for i := range 3 {
		wantFetch(t, east.proxies[0], fmt.Sprint(o.url, "/", i), fmt.Sprint("/", i), "stored")
	}
	invite := east.run("link", "invite", "--name", "annex")
	east.wantOutput("this very cluster", "link", "add", invite)
	west.wantOutput("dcc link invite", "link", "add", east.run("invite"))
	(&process{t: t, data: t.TempDir()}).wantOutput("dcc link add", "up", "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", "--join", invite)
	west.wantOutput("Linked with east", "link", "add", invite)
	east.wantOutput("annex", "link", "list")
	east.sees(1, 1)

	o.server.Close()
	west.stop()
	west = up(t, west.data, "--name", "west")
	Until(t, true, func() bool {
		l := west.status().Links[0]
		return l.Answers && l.State == "connected" && l.Documents == 3
	})
	wantFetch(t, west.proxies[0], o.url+"/0", "/0", "hit; detail=site")

	east.wantOutput("the links are annex", "link", "remove", "west")
	east.wantOutput("is ended", "link", "remove", "annex")
	west.wantOutput("No links", "link", "list")
	west.wantOutput("expired or is unknown", "link", "add", invite)
	if _, _, err := fetch(west.proxies[0], o.url+"/1"); err == nil {
		t.Error("a document crossed a link that was removed")
	}
}

package e2e

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestCommandsKnowAPartlyHeldBody(t *testing.T) {
	t.Parallel()
	body := Noise(1, 8<<20)
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Etag", `"1"`)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	}))
	data, target := t.TempDir(), o.url+"/image"
	node := up(t, data)
	request := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, target, nil))
	request.Header.Set("Range", "bytes=1048576-2097151")
	transport := &http.Transport{Proxy: http.ProxyURL(Must(url.Parse(node.proxies[0]))), DisableKeepAlives: true}
	response := Must(transport.RoundTrip(request))
	Must(io.Copy(io.Discard, response.Body))
	Check(response.Body.Close())

	var listing admin.Listing
	Check(json.Unmarshal([]byte(node.run("ls", "--json")), &listing))
	if listing.Bytes != 8<<20 || listing.HeldBytes != 1<<20 || listing.PartlyHeld != 1 || !listing.Documents[0].PartlyHeld {
		t.Errorf("got %+v", listing)
	}
	node.wantOutput("1.0 MiB of 8.0 MiB", "ls")
	node.wantOutput("Partly stored", "explain", target)
	node.wantOutput("(1.0 MiB of 8.0 MiB)", "explain", target)
	node.wantOutput("Intact: 1 documents, 1.0 MiB", "check")
	node.stop()
	node.wantOutput("Intact: 1 documents, 1.0 MiB", "check")
	if seen := o.take()["/image"]; seen != 1 {
		t.Errorf("the origin saw %d requests", seen)
	}

	file := Must(os.OpenFile(Must(filepath.Glob(filepath.Join(data, "cache", "*.ext")))[0], os.O_WRONLY, 0))
	Must(file.WriteAt([]byte("damage"), 1<<20))
	Check(file.Close())
	out, err := node.command("check").CombinedOutput()
	if err == nil || !strings.Contains(string(out), "damaged and dropped: 1") {
		t.Errorf("got %v, %s", err, out)
	}

	node.start()
	node.wantOutput("960 KiB of 8.0 MiB", "ls")
	node.wantOutput("1 document, 8.0 MiB", "warm", target)
	o.server.Close()
	wantFetch(t, node.proxies[0], target, string(body), "hit; detail=local")
}

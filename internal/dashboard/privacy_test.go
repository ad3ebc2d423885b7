package dashboard

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/setback"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// pagesWithSecrets has the word "secret" wherever a node knows what somebody has asked for.
func pagesWithSecrets() *Pages {
	log := &traffic.Log{}
	log.Add(traffic.Request{Ended: time.Now(), URL: "http://secret.test/recent", Refusal: "it leads to secret.test"})
	log.OpenTunnel(traffic.Request{URL: "tunnel.secret.test:443"}).Received([]byte("\x16 is how TLS begins"))
	log.WatchDownload(traffic.Request{URL: "http://secret.test/download"}, 1, func() traffic.Progress {
		return traffic.Progress{Bytes: 5, Size: 9, FromPeers: []uint64{2}}
	})
	time.Sleep(leastDownloadAge)
	return New(Config{
		Names:  func() map[uint64]string { return map[uint64]string{2: "lab-2"} },
		Advise: func(host string) Advice { return Advice{Command: "intercept " + host} },
		Addr:   "127.0.0.1:8000", Traffic: log, Setbacks: &setback.Counts{},
		Admits: func(r *http.Request) bool { return r.Header.Get("Authorization") == "Bearer right" },
		Homes:  func() []string { return nil },
		Status: func() admin.Status {
			return admin.Status{Warnings: []string{`cannot store "HTTPS://secret.test/warning?a=(secret)": the disk is full`}}
		},
		List: func(_ context.Context, wanted admin.ListRequest) (admin.Listing, error) {
			const url = "http://secret.test/stored"
			if !strings.Contains(url, wanted.Search) {
				return admin.Listing{}, nil
			}
			return admin.Listing{Documents: []admin.Document{{URL: url}}, Matches: 1}, nil
		},
	})
}

func read(t *testing.T, pages *Pages, path, key string) string {
	t.Helper()
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://localhost:8000"+path, nil)
	r.RemoteAddr = "127.0.0.1:1000"
	if key != "" {
		r.Header.Set("Authorization", "Bearer "+key)
	}
	pages.ServeHTTP(w, r)
	if w.Code != http.StatusOK {
		t.Fatalf("%s gave %d: %s", path, w.Code, w.Body)
	}
	return w.Body.String()
}

func TestNamesNeedTheKey(t *testing.T) {
	pages := pagesWithSecrets()
	for _, c := range []struct {
		path          string
		with, without []string
	}{
		{"/api/state", []string{"secret.test/recent", "secret.test/warning"}, []string{`"recent":[]`, `"locked":true`, "the disk is full"}},
		{"/api/documents", []string{"secret.test/stored"}, []string{`"documents":[]`, `"locked":true`, `"matches":1`}},
		{"/api/downloads", []string{"secret.test/download"}, []string{`"url":"","bytes":5,"size":9`, `"peers":["lab-2"]`, `"locked":true`}},
		{"/api/tunnels", []string{"intercept tunnel.secret.test", `"others":{"requests":0,"bytes":0}`}, []string{`"hosts":[]`, `"all":{"requests":1,"bytes":19}`}},
		{"/metrics", nil, []string{"dcc_warnings 1"}},
	} {
		for key, wanted := range map[string][]string{"right": c.with, "wrong": c.without, "": c.without} {
			got := read(t, pages, c.path, key)
			if key != "right" && strings.Contains(got, "secret") {
				t.Errorf("%s with the key %q gave a name away", c.path, key)
			}
			for _, want := range wanted {
				if !strings.Contains(got, want) {
					t.Errorf("%s with the key %q lacks %s", c.path, key, want)
				}
			}
		}
	}
}

func TestASearchWithoutTheKeyTellsNothing(t *testing.T) {
	pages := pagesWithSecrets()
	right, wrong := read(t, pages, "/api/documents?search=secret", ""), read(t, pages, "/api/documents?search=other", "")
	if right != wrong {
		t.Errorf("a right guess gave %s, and a wrong one %s", right, wrong)
	}
}

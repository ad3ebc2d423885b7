package dashboard

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/setback"
	. "github.com/dcc-cache/dcc/internal/testkit"
	"github.com/dcc-cache/dcc/internal/traffic"
)

func TestOtherMachinesNeitherSeeNorShow(t *testing.T) {
	log := &traffic.Log{}
	log.Add(traffic.Request{Ended: time.Now(), URL: "http://own.test/"})
	log.Add(traffic.Request{Ended: time.Now(), URL: "http://anothers.test/", Client: "192.0.2.7:1000"})
	pages := New(Config{Addr: "127.0.0.1:8000", Traffic: log, Setbacks: &setback.Counts{}, Status: func() admin.Status { return admin.Status{} }, Homes: func() []string { return nil }, Admits: func(*http.Request) bool { return true }})
	get := func(client, path string) *httptest.ResponseRecorder {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://localhost:8000"+path, nil)
		r.RemoteAddr = client
		pages.Before(nil).ServeHTTP(w, r)
		return w
	}
	for path, want := range map[string]int{"/": 403, "/api/state": 403, "/api/documents": 403, "/metrics": 200, "/healthz": 200} {
		if got := get("192.0.2.7:1000", path).Code; got != want {
			t.Errorf("%s gave another machine %d, want %d", path, got, want)
		}
	}
	var s state
	Check(json.Unmarshal(get("[::1]:1000", "/api/state").Body.Bytes(), &s))
	requests := int64(0)
	for _, period := range s.Series {
		requests += period[traffic.Local].Requests
	}
	if len(s.Recent) != 1 || s.Recent[0].URL != "http://own.test/" || requests != 1 {
		t.Errorf("got %v, and %d in the charts", s.Recent, requests)
	}
}

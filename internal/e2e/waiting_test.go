package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// stoppedCluster returns the folder of a cluster's only member, which is down, and an invite.
func stoppedCluster(t *testing.T) (data, invite string) {
	first := up(t, t.TempDir())
	invite = first.run("invite")
	first.stop()
	return first.data, invite
}

func TestWaitingJoinerCachesOnDiskAndBringsThatAlong(t *testing.T) {
	t.Parallel()
	large := string(Noise(1, 600_000))
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = io.WriteString(w, large)
	}))
	data, invite := stoppedCluster(t)
	newcomer := up(t, t.TempDir(), "--join", invite)
	wantFetch(t, newcomer.proxies[0], o.url+"/large", large, "stored")
	wantFetch(t, newcomer.proxies[0], o.url+"/large", large, "hit")
	newcomer.stop()
	has(t, newcomer.run("check"), `\b1 document`)

	newcomer = up(t, newcomer.data, "--join", invite)
	has(t, newcomer.run("status"), "serves alone, because it is still trying to join")
	wantFetch(t, newcomer.proxies[0], o.url+"/large", large, "hit")

	up(t, data).sees(2, 2)
	newcomer.sees(2, 2)
	wantFetch(t, newcomer.proxies[0], o.url+"/large", large, "detail=local")
}

func TestDownloadOfAWaitingJoinerOutlastsItsJoin(t *testing.T) {
	t.Parallel()
	half := string(Noise(1, 600_000))
	joined := make(chan struct{})
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = io.WriteString(w, half)
		select {
		case <-joined:
			_, _ = io.WriteString(w, half)
		case <-r.Context().Done():
		}
	}))
	data, invite := stoppedCluster(t)
	newcomer := up(t, t.TempDir(), "--join", invite)
	response := Must(open(t.Context(), newcomer.proxies[0], o.url+"/slow"))
	defer func() { _ = response.Body.Close() }()

	up(t, data).sees(2, 2)
	newcomer.sees(2, 2)
	close(joined)
	if body, err := io.ReadAll(response.Body); err != nil || string(body) != half+half {
		t.Errorf("the download gave %d bytes, and %v", len(body), err)
	}
	Until(t, true, func() bool {
		_, err := os.Stat(filepath.Join(newcomer.data, "cache-waiting"))
		return os.IsNotExist(err)
	})
}

package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestCacheRecoversWithItsDisk(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	shell(t, "ip link set lo up")
	large := string(Noise(1, 1<<20))
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		echoPath(w, r)
		if strings.HasPrefix(r.URL.Path, "/large") {
			_, _ = w.Write([]byte(large)) // a node that stops may hang up
		}
	}))
	for name, fault := range map[string]struct{ begin, end string }{
		"read-only": {"mount -o remount,ro %s", "mount -o remount,rw %s"},
		"full":      {"cat /dev/zero > %s/hog || true", "rm %s/hog"},
	} {
		t.Run(name, func(t *testing.T) {
			data := t.TempDir()
			disk := filepath.Join(data, "cache")
			Check(os.Mkdir(disk, 0o700))
			shell(t, "mount -t tmpfs -o size=20m none %s", disk)
			t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
			node := up(t, data)
			wantFetch(t, node.proxies[0], o.url+"/before", "/before", "stored")
			node.stop()

			shell(t, fault.begin, disk)
			node = up(t, data)
			wantFetch(t, node.proxies[0], o.url+"/before", "/before", "detail=local")
			wantFetch(t, node.proxies[0], o.url+"/during", "/during", "stored")
			wantFetch(t, node.proxies[0], o.url+"/during", "/during", "detail=local")
			wantFetch(t, node.proxies[0], o.url+"/large", "/large"+large, "")

			shell(t, fault.end, disk)
			Until(t, true, func() bool {
				_, status, _ := fetch(node.proxies[0], o.url+"/large")
				return strings.Contains(status, "detail=local")
			})
			Until(t, 2, func() int { return len(Must(filepath.Glob(filepath.Join(disk, "*.seg")))) })
			node.stop()
			node = up(t, data)
			wantFetch(t, node.proxies[0], o.url+"/during", "/during", "detail=local")
			wantFetch(t, node.proxies[0], o.url+"/large", "/large"+large, "detail=local")
		})
	}
}

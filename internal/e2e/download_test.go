package e2e

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// BenchmarkLargeDownload passes 2 GiB through one node, and then from there through another.
func BenchmarkLargeDownload(b *testing.B) {
	const size = 2 << 30
	content := func() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }
	checksum := func(r io.Reader) uint32 {
		sum := crc32.NewIEEE()
		Must(io.Copy(sum, r))
		return sum.Sum32()
	}
	o := newOrigin(b, "http", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Length", strconv.Itoa(size))
		_, _ = io.Copy(w, content())
	}))
	nodes, want := upThree(b, "--peer-timeout", "200ms")[:2], checksum(content())
	for b.Loop() {
		path := fmt.Sprint("/", rand.Int())
		for _, node := range nodes {
			response := Must(open(b.Context(), node.proxies[0], o.url+path))
			if checksum(response.Body) != want {
				b.Fatal("wrong bytes")
			}
			Check(response.Body.Close())
		}
		b.ReportMetric(float64(o.take()[path]), "origin-requests")
	}
	for i, node := range nodes {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", node.cmd.Process.Pid))
		Need(b, "Linux", err)
		peak := Must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64))
		b.ReportMetric(peak/1024, fmt.Sprintf("node%d-peak-MiB", i+1))
	}
}

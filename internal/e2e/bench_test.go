package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// runBench returns the medians of a quick run by experiment and name, and its report. No test depends on how fast anything is.
func runBench(t *testing.T, args ...string) (map[[2]string]float64, string) {
	cmd := command(t, binary, append([]string{"bench", "--quick", "--json", "--delay", "1ms"}, args...)...)
	var results struct {
		Experiments []struct {
			Name     string
			Measures []struct {
				Name   string
				Median float64
			}
		}
	}
	Check(json.Unmarshal([]byte(output(t, cmd)), &results))
	medians := map[[2]string]float64{}
	for _, e := range results.Experiments {
		for _, m := range e.Measures {
			medians[[2]string{e.Name, m.Name}] = m.Median
		}
	}
	return medians, string(Must(os.ReadFile(filepath.Join(cmd.Dir, "dcc-bench", "report.html"))))
}

func wantMeasures(t *testing.T, medians map[[2]string]float64, names ...[2]string) {
	t.Helper()
	for _, name := range names {
		if medians[name] <= 0 {
			t.Errorf("%q was not measured", name)
		}
	}
}

func TestBenchNeedsNoSetUp(t *testing.T) {
	medians, report := runBench(t)
	wantMeasures(t, medians, [2]string{"pages", "dcc peer hit"}, [2]string{"trace", "dcc local hit"}, [2]string{"scale", "cluster of 3: direct"}, [2]string{"replay", "dcc hit ratio"})
	if strings.Count(report, "<figure>") != 5 || !strings.Contains(report, "generated workload") {
		t.Error("the report lacks a figure, or does not say where its workload is from")
	}
}

func TestBenchTakesTheUsersPagesAndTrace(t *testing.T) {
	need(t, "chromium")
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	urls, log := filepath.Join(t.TempDir(), "urls"), filepath.Join(t.TempDir(), "log")
	Check(os.WriteFile(urls, []byte(o.server.URL+"/a\r\n"), 0o600))
	// Replay must not contact the hosts in a trace.
	Check(os.WriteFile(log, []byte(strings.Repeat("1.000 1 a TCP_MISS/200 9 GET "+o.server.URL+"/logged -\n", 4)+"<script>\n"), 0o600))
	medians, report := runBench(t, "--only", "pages,replay", "--urls", urls, "--trace", log)
	wantMeasures(t, medians, [2]string{"pages", "dcc peer hit"})
	if seen := o.take(); medians[[2]string{"replay", "dcc hit ratio"}] != 75 || seen["/a"] != 2 || seen["/logged"] > 0 || !strings.Contains(report, "skipped 1 in no known format") {
		t.Errorf("got %v, and the origin saw %v", medians, seen)
	}
	medians, _ = runBench(t, "--only", "pages", "--browser")
	wantMeasures(t, medians, [2]string{"pages", "dcc peer hit"}, [2]string{"pages", "direct"})
}

func TestBenchComparisons(t *testing.T) {
	need(t, "/usr/sbin/squid", "wrk", "taskset")
	if runtime.NumCPU() < 2 {
		t.Skip("needs two cores")
	}
	medians, _ := runBench(t, "--against", "squid", "--only", "hits,latency,transfer,documents,idle,accuracy,prefetch,sites")
	wantMeasures(t, medians, [2]string{"hits", "dcc to squid, rate"}, [2]string{"latency", "squid peer hit"},
		[2]string{"transfer", "peer to bare"}, [2]string{"documents", "median hit, many to few"}, [2]string{"idle", "resident"},
		[2]string{"accuracy", "mixed, 0.9 wanted: delivered accuracy"}, [2]string{"prefetch", "resources: page, with prefetching"}, [2]string{"sites", "bloom, every 1m0s: directory"})
}

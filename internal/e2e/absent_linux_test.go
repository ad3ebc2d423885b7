package e2e

import (
	"flag"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var absentDocuments = flag.Int("documents", 1500, "how many documents pass through a node while a member is away")

// besideTheCache is what docs/guarantees.md allows a data folder beyond --cache-size.
const besideTheCache = 100 << 20

// An absence is a room of three: a reader with a small cache, a keeper with a large one, and a third that goes away.
type absence struct {
	*testing.T
	origin                *origin
	version               atomic.Int64
	reader, keeper, third *process
	readerCache           int64
	// largestFolder is the most that the reader's data folder has been seen to hold.
	largestFolder int64
}

// A whole cluster has at most 100% hits, so 99% is within a point of it.
// At full size: -run AbsentMember -v -timeout 0 -args -documents 500000 -command-life 2h
func TestAbsentMemberCostsNoHitsAndNoDisk(t *testing.T) {
	t.Parallel()
	a := newAbsence(t)
	changing := a.origin.url + "/changing"
	wantFetch(t, a.third.proxies[0], changing, "version 0", "stored")
	a.third.stop()
	a.reader.sees(3, 2)
	a.keeper.sees(3, 2)
	a.version.Add(1)
	a.get(a.clientOf(a.reader), "/changing", "no-store")

	a.passDocuments()
	a.wantHits(0, "after the documents have passed")
	t.Logf("the reader has %d thresholds, %s resident, and at most %.1f MiB in its folder for a cache of %.1f",
		a.reader.status().Store.Thresholds, residentMemory(a.reader), float64(a.largestFolder)/(1<<20), float64(a.readerCache)/(1<<20))
	if a.largestFolder > a.readerCache+besideTheCache {
		t.Error("the data folder has outgrown its bound")
	}

	a.reader.stop()
	a.keeper.stop()
	a.reader = a.upSmall(a.reader.data)
	a.keeper = up(t, a.keeper.data, "--copies", "1")
	a.reader.sees(3, 2)
	a.awaitRest(a.keeper)
	a.wantHits(1, "after the room was off")

	a.third = a.upSmall(a.third.data)
	a.reader.sees(3, 3)
	wantFetch(t, a.third.proxies[0], changing, "version 0", "detail=local")
	a.awaitRest(a.third)
	wantFetch(t, a.reader.proxies[0], changing, "version 1", "")
}

func newAbsence(t *testing.T) *absence {
	a := &absence{T: t, readerCache: min(int64(*absentDocuments)*250, 16<<20) + 1<<20}
	a.origin = newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := r.URL.Path + strings.Repeat(".", 200)
		if r.URL.Path == "/changing" {
			body = fmt.Sprint("version ", a.version.Load())
		}
		w.Header().Set("Cache-Control", "max-age=86400")
		w.Header().Set("Etag", fmt.Sprintf("%.20q", body))
		_, _ = io.WriteString(w, body)
	}))
	a.keeper = up(t, t.TempDir(), "--copies", "1")
	invite := a.keeper.run("invite")
	a.reader = a.upSmall(t.TempDir(), "--join", invite)
	a.third = a.upSmall(t.TempDir(), "--join", invite)
	a.reader.sees(3, 3)
	a.keeper.sees(3, 3)
	return a
}

func (a *absence) upSmall(data string, flags ...string) *process {
	return up(a, data, append(flags, "--copies", "1", "--cache-size", fmt.Sprint(a.readerCache))...)
}

// awaitRest waits until a node has listed what it holds, and takes no more locks.
func (a *absence) awaitRest(p *process) {
	for before, now := uint64(0), p.status().DSM.LockAcquires; now != before; now = p.status().DSM.LockAcquires {
		before = now
		time.Sleep(2 * time.Second)
	}
}

func (a *absence) clientOf(p *process) *http.Client {
	transport := &http.Transport{Proxy: http.ProxyURL(Must(url.Parse(p.proxies[0]))), MaxIdleConnsPerHost: 64}
	a.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

// get returns the reply's Cache-Status.
func (a *absence) get(client *http.Client, path, cacheControl string) string {
	request := Must(http.NewRequestWithContext(a.Context(), http.MethodGet, a.origin.url+path, nil))
	if cacheControl != "" {
		request.Header.Set("Cache-Control", cacheControl)
	}
	response := Must(client.Do(request))
	Must(io.Copy(io.Discard, response.Body))
	Check(response.Body.Close())
	if response.StatusCode != http.StatusOK {
		a.Errorf("%s: %s", path, response.Status)
	}
	return response.Header.Get("Cache-Status")
}

// passDocuments has the keeper fetch each document, and the reader then serve it.
func (a *absence) passDocuments() {
	keeper, reader := a.clientOf(a.keeper), a.clientOf(a.reader)
	// A node keeps eight idle connections to a peer, so more clients would spend their time on handshakes.
	const clients, between = 8, 5000
	for first := 0; first < *absentDocuments; first += between {
		var group sync.WaitGroup
		for client := range clients {
			group.Go(func() {
				for i := first + client; i < min(first+between, *absentDocuments); i += clients {
					a.get(keeper, fmt.Sprint("/", i), "")
					a.get(reader, fmt.Sprint("/", i), "")
				}
			})
		}
		group.Wait()
		a.largestFolder = max(a.largestFolder, folderBytes(a.reader.data))
		a.origin.take()
		if first%50_000 == 0 && first > 0 {
			a.Log(first, "documents at", time.Now().Format(time.TimeOnly))
		}
	}
}

// wantHits asks the reader for up to 1,000 documents from all over the first half, which it has evicted.
func (a *absence) wantHits(offset int, when string) {
	client := a.clientOf(a.reader)
	asked, hits := 0, 0
	for i := offset; i < *absentDocuments/2; i += max(*absentDocuments/2000, 2) {
		asked++
		if strings.Contains(a.get(client, fmt.Sprint("/", i), ""), "hit") {
			hits++
		}
	}
	a.Logf("%d hits of %d %s", hits, asked, when)
	if 100*hits < 99*asked {
		a.Error("the absent member has cost hits", when)
	}
}

// folderBytes passes over the files that go while it looks.
func folderBytes(dir string) (total int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			total += info.Size()
		}
		return nil
	})
	return total
}

func residentMemory(p *process) string {
	status := Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid)))
	return string(regexp.MustCompile(`VmRSS:\s*(.*)`).FindSubmatch(status)[1])
}

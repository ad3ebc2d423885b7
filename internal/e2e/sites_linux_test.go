package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcc-cache/dcc/internal/admin"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	siteDelay = 15 * time.Millisecond // each way
	// In TCP's slow start the largest document takes six round trips from a site, which must stay well under twice this.
	originDelay = 300 * time.Millisecond
)

// A wan carries each site's frames to the others, late. It needs nothing of the kernel but tap devices.
type wan struct {
	taps []*os.File
	// alone is the site that is cut off, counted from one.
	alone atomic.Int32
}

func (w *wan) add(t *testing.T, name string) {
	fd := Must(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0))
	request := Must(unix.NewIfreq(name))
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	Check(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	tap := os.NewFile(uintptr(fd), name)
	w.taps = append(w.taps, tap)
	t.Cleanup(func() { _ = tap.Close() })
}

func (w *wan) carry(from int) {
	type frame struct {
		due  time.Time
		data []byte
	}
	frames := make(chan frame, 1<<14)
	defer close(frames)
	go func() {
		for f := range frames {
			time.Sleep(time.Until(f.due))
			for to, tap := range w.taps {
				if alone := int(w.alone.Load()) - 1; to != from && to != alone && from != alone {
					_, _ = tap.Write(f.data)
				}
			}
		}
	}()
	for buf := make([]byte, 2048); ; {
		n, err := w.taps[from].Read(buf)
		if err != nil {
			return
		}
		frames <- frame{time.Now().Add(siteDelay), slices.Clone(buf[:n])}
	}
}

// A campus is four sites of two machines each, of which the last is not linked, and an origin whose documents have versions.
type campus struct {
	*testing.T
	wan
	machines []*machine

	mu                sync.Mutex
	versions, fetches map[string]int
}

func newCampus(t *testing.T) *campus {
	c := &campus{T: t, versions: map[string]int{}, fetches: map[string]int{}}
	prepareNamespaces(t)
	for site := range 4 {
		c.add(t, fmt.Sprint("wan", site))
		shell(t, "ip link add site%[1]d type bridge; ip link set site%[1]d up; ip link set wan%[1]d master site%[1]d up", site)
	}
	for site := range c.taps {
		go c.carry(site)
	}
	server := &http.Server{Handler: c}
	go func() { _ = server.Serve(Must(net.Listen("tcp", roomOrigin))) }()
	t.Cleanup(func() { _ = server.Close() })
	for i := range 8 {
		m := newMachine(t, i+1, fmt.Sprint("site", i/2))
		flags := []string{"--name", fmt.Sprint("m", i), "--listen", ":8000", "--allow", "10.78.0.0/16", "--link-timeout", "6s", "--peer-timeout", "500ms"}
		if i%2 == 1 {
			flags = append(flags, "--join", c.machines[i-1].run("invite"))
		}
		m.start(flags...)
		c.machines = append(c.machines, m)
	}
	for _, pair := range [][2]int{{0, 3}, {1, 4}, {2, 5}} {
		c.machines[pair[1]].wantOutput("Linked with", "link", "add", c.machines[pair[0]].run("link", "invite"))
	}
	c.awaitLinks()
	return c
}

func (c *campus) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c.mu.Lock()
	c.fetches[r.URL.Path]++
	version := c.versions[r.URL.Path]
	c.mu.Unlock()
	time.Sleep(originDelay)
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Etag", fmt.Sprintf(`"%d"`, version))
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(fmt.Sprint(version, roomBody(r.URL.Path))))
}

// await waits until every linked machine's links pass a test.
func (c *campus) await(ok func(admin.Link) bool) {
	c.Helper()
	for _, m := range c.machines[:6] {
		if m.disturbances.Load() == 0 {
			Until(c, 2, func() int { return len(slices.DeleteFunc(m.status().Links, func(l admin.Link) bool { return !ok(l) })) })
		}
	}
}

func (c *campus) awaitLinks() {
	c.Helper()
	c.await(func(l admin.Link) bool { return l.State == "connected" && l.Answers })
}

// get checks that a machine gives the origin's present version.
func (c *campus) get(machine, number int, status string) {
	c.Helper()
	path := fmt.Sprint("/", number)
	c.mu.Lock()
	want := fmt.Sprint(c.versions[path], roomBody(path))
	c.mu.Unlock()
	wantFetch(c, c.machines[machine].proxy, "http://"+roomOrigin+path, want, status)
}

func (c *campus) change(number int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.versions[fmt.Sprint("/", number)]++
}

func TestThreeSitesAcrossSlowLinks(t *testing.T) {
	if !isolated(t) {
		return
	}
	_, err := os.Stat("/dev/net/tun")
	Need(t, "tap devices", err)
	c := newCampus(t)
	const documents = 18
	for number := range documents {
		c.get(number%6, number, "stored")
	}
	c.await(func(l admin.Link) bool { return l.Documents == documents/3 })
	for number := range documents {
		for i := range 5 {
			c.get((number+1+i)%6, number, "hit")
		}
		c.mu.Lock()
		if c.fetches[fmt.Sprint("/", number)] != 1 {
			t.Errorf("document %d left the origin more than once", number)
		}
		c.mu.Unlock()
	}

	// For the manual, and not asserted.
	var misses [2][]time.Duration
	for i := range 30 {
		start := time.Now()
		c.get(i%2*6, 300+3*i, "stored")
		misses[i%2] = append(misses[i%2], time.Since(start))
	}
	t.Logf("the median miss takes %v when linked, and %v when not", slices.Sorted(slices.Values(misses[0]))[7], slices.Sorted(slices.Values(misses[1]))[7])

	for i, state := range []string{"disconnected", "failed"} {
		changed, purged, theirs := 3*i, 3*i+1, 100+i
		c.get(2, theirs, "stored")
		time.Sleep(2 * time.Second)
		c.alone.Store(1)
		c.get(0, theirs, "stored")
		c.change(changed)
		c.change(purged)
		output(t, command(t, "curl", "-sSfo", os.DevNull, "-x", c.machines[1].proxy, "-H", "Cache-Control: no-cache", fmt.Sprint("http://", roomOrigin, "/", changed)))
		c.machines[0].run("purge", fmt.Sprint("http://", roomOrigin, "/", purged))
		for number := 1000 * (i + 1); c.machines[0].status().Links[0].State != state && number%1000 < 200; number++ {
			c.get(number%6, number, "stored")
		}
		c.alone.Store(0)
		c.awaitLinks()
		c.get(0, purged, "")
		time.Sleep(3 * time.Second)
		for machine := range 6 {
			c.get(machine, changed, "")
			c.get(machine, purged, "")
		}
	}

	// Whichever of the two was the gateway, the site goes on without it.
	for _, i := range []int{0, 3} {
		c.machines[i].disturbances.Add(1)
		c.machines[i].kill()
	}
	c.machines[1].sees(2, 1)
	c.machines[2].sees(2, 1)
	c.get(1, 500, "stored")
	c.awaitLinks()
	time.Sleep(3 * time.Second)
	c.get(2, 500, "detail=site")
}

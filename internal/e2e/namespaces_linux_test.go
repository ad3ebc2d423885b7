package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// isolated runs the test again in new network and mount namespaces, and reports whether this is that run.
// All that it makes there ends with it.
func isolated(t *testing.T) bool {
	if os.Getenv("DCC_TEST_ISOLATED") != "" {
		return true
	}
	need(t, "ip", "nft", "unshare", "mount")
	Need(t, "the right to make namespaces", exec.CommandContext(t.Context(), "unshare", "--net", "--mount", "true").Run())
	thisTest := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), "unshare", "--net", "--mount", os.Args[0], "-test.run", thisTest, "-test.v", "-test.timeout", "5m")
	cmd.Env = append(os.Environ(), "DCC_TEST_ISOLATED="+binary)
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	if err != nil {
		t.Fatal(err)
	}
	return false
}

func shell(t *testing.T, format string, args ...any) {
	t.Helper()
	output(t, command(t, "sh", "-ec", fmt.Sprintf(format, args...)))
}

// A room is machines on a bridge. Peers use 10.77.0.x. The test is the origin
// and the clients, and reaches the proxies over links of their own.
type room struct {
	t        *testing.T
	machines []*machine
	flags    []string

	mu      sync.Mutex
	fetches map[string]int
	purged  time.Time // all bodies from before are purged
}

type machine struct {
	*process
	proxy string
	// disturbances is odd while the machine cannot serve.
	disturbances atomic.Int64
	// heard is set once it must have heard of the purge.
	heard atomic.Bool
}

const roomOrigin = "10.78.0.1:8080"

func prepareNamespaces(t *testing.T) {
	shell(t, "mkdir -p /run/netns; mount -t tmpfs none /run/netns; ip link set lo up; ip addr add 10.78.0.1/32 dev lo")
}

// newMachine makes a namespace on a bridge.
func newMachine(t *testing.T, number int, bridge string) *machine {
	shell(t, `ip netns add m%[1]d; in="ip -n m%[1]d"; $in link set lo up
		ip link add lan%[1]d type veth peer name eth0 netns m%[1]d; ip link set lan%[1]d master %[2]s up
		$in addr add 10.77.0.%[1]d/24 dev eth0; $in link set eth0 up
		ip link add own%[1]d type veth peer name eth1 netns m%[1]d; ip addr add 10.78.%[1]d.1/24 dev own%[1]d; ip link set own%[1]d up
		$in addr add 10.78.%[1]d.2/24 dev eth1; $in link set eth1 up; $in route add 10.78.0.1 via 10.78.%[1]d.1`, number, bridge)
	p := &process{t: t, data: t.TempDir(), prefix: []string{"ip", "netns", "exec", fmt.Sprint("m", number)}}
	return &machine{process: p, proxy: fmt.Sprintf("http://10.78.%d.2:8000", number)}
}

func newRoom(t *testing.T, size int) *room {
	prepareNamespaces(t)
	shell(t, "ip link add lan type bridge; ip link set lan up")
	hosts, secret := filepath.Join(t.TempDir(), ".Tmkrc"), filepath.Join(t.TempDir(), "secret")
	r := &room{t: t, fetches: map[string]int{}, flags: []string{"--hosts", hosts, "--secret-file", secret, "--listen", ":8000", "--allow", "10.78.0.0/16"}}
	list := "\ufeff# the room\r\n"
	for i := 1; i <= size; i++ {
		r.machines = append(r.machines, newMachine(t, i, "lan"))
		list += fmt.Sprintf("10.77.0.%d\r\n", i)
	}
	Check(os.WriteFile(hosts, []byte(list), 0o600))
	Check(os.WriteFile(secret, []byte("a secret that the whole room knows\n"), 0o600))
	server := &http.Server{Handler: r}
	go func() { _ = server.Serve(Must(net.Listen("tcp", roomOrigin))) }()
	t.Cleanup(func() { _ = server.Close() })
	for _, i := range rand.Perm(size) {
		r.machines[i].start(r.flags...)
	}
	r.heal()
	return r
}

func roomBody(path string) string {
	number, _ := strconv.Atoi(path[1:])
	return string(Noise(number, []int{1000, 30_000, 600_000}[number%3]))
}

func (r *room) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	r.mu.Lock()
	r.fetches[request.URL.Path]++
	r.mu.Unlock()
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("X-Sent", strconv.FormatInt(time.Now().UnixNano(), 10))
	http.ServeContent(w, request, "", time.Time{}, strings.NewReader(roomBody(request.URL.Path)))
}

// heal waits until every machine sees every other.
func (r *room) heal() {
	r.t.Helper()
	for _, m := range r.machines {
		m.sees(len(r.machines), len(r.machines))
	}
}

// get checks one request, unless its own machine is disturbed meanwhile.
func (r *room) get(m *machine, number int) {
	before, heard := m.disturbances.Load(), m.heard.Load()
	if before%2 == 1 {
		return
	}
	path := fmt.Sprint("/", number)
	response, err := open(r.t.Context(), m.proxy, "http://"+roomOrigin+path)
	var body []byte
	if err == nil {
		body, err = io.ReadAll(response.Body)
		_ = response.Body.Close()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err != nil && m.disturbances.Load() != before:
	case err != nil || string(body) != roomBody(path):
		r.t.Errorf("%s through %s: %.80q, %v", path, m.proxy, body, err)
	case heard && Must(strconv.ParseInt(response.Header.Get("X-Sent"), 10, 64)) < r.purged.UnixNano():
		r.t.Errorf("%s is back at %s after its purge", path, m.proxy)
	}
}

// load keeps requests going until it is stopped.
func (r *room) load() (stop func() int64) {
	var clients sync.WaitGroup
	var stopped atomic.Bool
	var count atomic.Int64
	for range 6 {
		clients.Go(func() {
			for !stopped.Load() && count.Add(1) < 200_000 {
				r.get(r.machines[rand.IntN(len(r.machines))], int(count.Load()/10)+rand.IntN(60))
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
	stop = func() int64 {
		stopped.Store(true)
		clients.Wait()
		return count.Load()
	}
	r.t.Cleanup(func() { stop() })
	return stop
}

func (m *machine) signal(s syscall.Signal) {
	m.disturbances.Add(1)
	Check(m.cmd.Process.Signal(s))
}

func TestRoomOfMachinesUnderFaults(t *testing.T) {
	if !isolated(t) {
		return
	}
	r := newRoom(t, 5)
	m, stop := r.machines, r.load()
	fault := func(name string, begin func(), seenBy *machine, alive int, end func()) {
		begin()
		start := time.Now()
		seenBy.sees(5, alive)
		t.Logf("%s: shown in status after %v", name, time.Since(start).Round(100*time.Millisecond))
		end()
		r.heal()
	}
	fault("kill -9", func() { m[0].signal(syscall.SIGKILL) }, m[1], 4, func() {
		m[0].start(r.flags...)
		m[0].disturbances.Add(1)
	})
	fault("SIGSTOP", func() { m[1].signal(syscall.SIGSTOP) }, m[2], 4, func() { m[1].signal(syscall.SIGCONT) })
	fault("partition", func() {
		for _, i := range []int{4, 5} {
			shell(t, `ip netns exec m%d nft 'add table ip cut; add chain ip cut in { type filter hook input priority 0; }; add rule ip cut in ip saddr 10.77.0.1-10.77.0.3 drop'`, i)
		}
	}, m[4], 2, func() {
		r.mu.Lock()
		r.purged = time.Now()
		r.mu.Unlock()
		m[4].wantOutput("when back", "purge", "--all")
		m[4].heard.Store(true)
		shell(t, "ip netns exec m4 nft delete table ip cut; ip netns exec m5 nft delete table ip cut")
	})
	for _, i := range []int{1, 3} {
		shell(t, "ip -n m%[1]d addr del 10.77.0.%[1]d/24 dev eth0; ip -n m%[1]d addr add 10.77.0.10%[1]d/24 dev eth0", i)
	}
	Until(t, 2, func() int { return strings.Count(m[1].run("status"), "10.77.0.10") })
	r.heal()
	t.Logf("%d requests", stop())

	// Healed, they are one cache again, and all have heard of the purge.
	number := 1 << 20
	Until(t, 50, func() (once int) {
		for range 50 {
			number++
			for _, i := range rand.Perm(5) {
				r.get(m[i], number)
			}
			r.mu.Lock()
			if r.fetches[fmt.Sprint("/", number)] == 1 {
				once++
			}
			r.mu.Unlock()
		}
		return once
	})
	for _, each := range m {
		each.heard.Store(true)
		for number := range 100 {
			r.get(each, number)
		}
	}
}

func TestFullDiskCostsHitsNotRequests(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	disk := t.TempDir()
	shell(t, "ip link set lo up; mount -t tmpfs -o size=20m none %s", disk)
	t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
	o := newOrigin(t, "http", &room{fetches: map[string]int{}})
	node := up(t, filepath.Join(disk, "data"))
	getAll := func(from int) {
		t.Helper()
		for number := from; number < from+120; number++ {
			path := fmt.Sprint("/", number)
			wantFetch(t, node.proxies[0], o.url+path, roomBody(path), "")
		}
	}
	getAll(0)
	// The node makes room in the background once the last body is whole.
	Until(t, true, func() bool {
		var stat syscall.Statfs_t
		Check(syscall.Statfs(disk, &stat))
		return int64(stat.Bavail)*stat.Bsize >= 2<<20
	})
	if store := node.status().Store; store.Bytes < 10<<20 {
		t.Errorf("the cache has only %+v", store)
	}

	node.kill()
	if os.WriteFile(filepath.Join(disk, "hog"), make([]byte, 20<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	node = up(t, node.data, "--min-free", "0")
	getAll(60)
}

// BenchmarkStoppedPeer shows what a peer under SIGSTOP costs the requests at another node.
func BenchmarkStoppedPeer(b *testing.B) {
	o := newOrigin(b, "http", http.HandlerFunc(echoPath))
	nodes := upThree(b, "--peer-timeout", "200ms", "--copies", "1")
	var delayed, longest float64
	for i := 0; b.Loop(); i++ {
		each := func(node *process) {
			for number := range 300 {
				start, path := time.Now(), fmt.Sprint("/", i, "/", number)
				wantFetch(b, node.proxies[0], o.url+path, path, "")
				took := time.Since(start).Seconds() * 1000
				longest = max(longest, took)
				if took > 20 {
					delayed++
				}
			}
		}
		each(nodes[2])
		delayed, longest = 0, 0
		Check(nodes[2].cmd.Process.Signal(syscall.SIGSTOP))
		start := time.Now()
		each(nodes[0])
		nodes[0].sees(3, 2)
		b.ReportMetric(time.Since(start).Seconds(), "s-until-shown-down")
		Check(nodes[2].cmd.Process.Signal(syscall.SIGCONT))
		nodes[0].sees(3, 3)
	}
	b.ReportMetric(delayed, "of-300-delayed")
	b.ReportMetric(longest, "longest-ms")
}

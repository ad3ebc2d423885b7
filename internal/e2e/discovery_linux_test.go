package e2e

import (
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var imagedMachines = flag.Int("machines", 4, "how many machines TestMachinesFromOneImageFindEachOther starts")

// newEmptyRoom makes a room whose machines have no list of each other, and have yet to start.
func newEmptyRoom(t *testing.T, size int) *room {
	prepareNamespaces(t)
	shell(t, "ip link add lan type bridge mcast_snooping 0; ip link set lan up")
	r := &room{t: t, fetches: map[string]int{}, flags: []string{"--listen", ":8000", "--allow", "10.78.0.0/16", "--peer-timeout", "2s", "--name", "lab"}}
	r.flags = r.with("--vote-after", "1h") // Votes move as slowly as they do by default.
	for i := 1; i <= size; i++ {
		r.machines = append(r.machines, newMachine(t, i, "lan"))
	}
	server := &http.Server{Handler: r}
	listener := Must(net.Listen("tcp", roomOrigin))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return r
}

func (r *room) with(flags ...string) []string { return slices.Concat(r.flags, flags) }

// renumber gives every machine an address in another subnet, such as "10.77.1.%d/24".
func (r *room) renumber(format string) {
	for i := range r.machines {
		shell(r.t, "ip -n m%[1]d addr flush dev eth0 scope global; ip -n m%[1]d addr add %[2]s dev eth0", i+1, fmt.Sprintf(format, i+101))
	}
}

func (r *room) originFetches() (total int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, count := range r.fetches {
		total += count
	}
	return total
}

func secretFile(t *testing.T, secret string) string {
	path := filepath.Join(t.TempDir(), "secret")
	Check(os.WriteFile(path, []byte(secret), 0o600))
	return path
}

func atOnce(machines []*machine, action func(*machine)) {
	var actions sync.WaitGroup
	for _, m := range machines {
		actions.Go(func() { action(m) })
	}
	actions.Wait()
}

func awaitOneCluster(machines []*machine) {
	for _, m := range machines {
		m.sees(len(machines), len(machines))
	}
}

func TestMachinesFromOneImageFindEachOther(t *testing.T) {
	const sizeVariable = "DCC_TEST_MACHINES"
	if os.Getenv(sizeVariable) == "" {
		Check(os.Setenv(sizeVariable, strconv.Itoa(*imagedMachines))) // The run in the namespace gets no flags.
	}
	t.Parallel()
	if !isolated(t) {
		return
	}
	size := Must(strconv.Atoi(os.Getenv(sizeVariable)))
	r := newEmptyRoom(t, size+2)
	ours, theirs := r.machines[:size], r.machines[size:]
	ourFlags := r.with("--secret-file", secretFile(t, "the secret of our room"))
	theirFlags := r.with("--secret-file", secretFile(t, "the secret of the room next door"))

	// The image is made after a first start, so all have one key as well as one name.
	ours[0].start(ourFlags...)
	ours[0].stop()
	for _, m := range ours[1:] {
		Check(os.CopyFS(m.data, os.DirFS(ours[0].data)))
	}
	morning := func(name string) {
		began := time.Now()
		atOnce(r.machines, func(m *machine) {
			if slices.Contains(ours, m) {
				m.start(ourFlags...)
			} else {
				m.start(theirFlags...)
			}
		})
		awaitOneCluster(ours)
		t.Logf("%s: %d machines were one cluster after %v", name, size, time.Since(began).Round(100*time.Millisecond))
		awaitOneCluster(theirs)
	}
	morning("from the image")
	documents := 5 * size
	for number := range documents {
		r.get(ours[number%size], number)
	}
	if warnings := theirs[0].status().Warnings; len(warnings) > 0 {
		t.Errorf("a cluster beside another warns: %q", warnings)
	}

	atOnce(r.machines, func(m *machine) { m.stop() })
	r.renumber("10.77.1.%d/24")
	morning("at new addresses")
	for number := range documents {
		r.get(ours[(number+1)%size], number)
		r.get(ours[(number+2)%size], number)
	}
	if got := r.originFetches(); got != documents {
		t.Errorf("the origin was asked %d times for %d documents", got, documents)
	}
}

func TestInviteClusterFollowsItsAddresses(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	r := newEmptyRoom(t, 3)
	m := r.machines
	m[0].start(r.flags...)
	joinFlags := r.with("--join", m[0].run("invite"))
	m[1].start(joinFlags...)
	awaitOneCluster(m[:2])

	// The running nodes lose IPv4 on the LAN altogether.
	r.renumber("fd77::%d/64 nodad")
	Until(t, 2, func() int { return strings.Count(m[0].run("status"), "[fd77::") })
	awaitOneCluster(m[:2])

	// A newcomer has only the old address, and its cable is not yet plugged in.
	shell(t, "ip link set lan3 down")
	m[2].start(joinFlags...)
	has(t, m[2].run("status"), "still trying to join")
	r.get(m[2], 0)
	shell(t, "ip link set lan3 up")
	awaitOneCluster(m)
}

func TestSleepersWakeAtNewAddresses(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	r := newEmptyRoom(t, 2)
	m := r.machines
	m[0].start(r.flags...)
	m[1].start(r.with("--join", m[0].run("invite"))...)
	awaitOneCluster(m)
	r.get(m[0], 2)

	atOnce(m, func(each *machine) { each.signal(syscall.SIGSTOP) })
	r.renumber("10.77.1.%d/24")
	m[0].signal(syscall.SIGCONT)
	m[0].sees(2, 1)
	m[1].signal(syscall.SIGCONT)
	Until(t, 2, func() int { return strings.Count(m[0].run("status"), "10.77.1.10") })
	awaitOneCluster(m)
	r.get(m[1], 2)
}

func TestLoneNodeWithASecretKeepsItsCacheAndCA(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	secret := secretFile(t, "passwordpassword")
	before := up(t, t.TempDir(), "--secret-file", secret)
	wantFetch(t, before.proxies[0], o.url+"/kept", "/kept", "stored")
	authority := before.run("ca")
	before.stop()

	after := up(t, before.data, "--secret-file", secret)
	after.sees(1, 1)
	wantFetch(t, after.proxies[0], o.url+"/kept", "/kept", "detail=local")
	if after.run("ca") != authority {
		t.Error("the node has another CA")
	}
	has(t, after.run("doctor"), `warning +secret .*can be guessed`)
}

func TestLoneNodeWithASecretServesItsCacheFromAFullDisk(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	shell(t, "ip link set lo up")
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	disk := newSmallDisk(t)
	flags := []string{"--secret-file", secretFile(t, "the secret of our room"), "--min-free", "0"}
	before := up(t, disk.path("data"), flags...)
	wantFetch(t, before.proxies[0], o.url+"/kept", "/kept", "stored")
	before.stop()

	diskFaults["no space left on device"](disk)
	after := up(t, before.data, flags...)
	wantFetch(t, after.proxies[0], o.url+"/kept", "/kept", "detail=local")
}

func TestSplitClusterIsMendedWithoutMulticast(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	r := newEmptyRoom(t, 2)
	r.flags = r.with("--discovery", "off")
	shell(t, `nft 'add table bridge watch; add chain bridge watch in { type filter hook prerouting priority 0; }; add rule bridge watch in udp dport 5353 counter'`)
	m := r.machines
	m[0].start(r.flags...)
	m[1].start(r.with("--join", m[0].run("invite"))...)
	split := func(format string) {
		awaitOneCluster(m)
		atOnce(m, func(each *machine) { each.stop() })
		r.renumber(format)
		m[0].start(r.flags...)
	}

	split("10.77.1.%d/24")
	m[1].start(r.with("--join", m[0].run("invite"))...)

	split("10.77.2.%d/24")
	hosts := filepath.Join(t.TempDir(), "hosts")
	Check(os.WriteFile(hosts, []byte("10.77.2.101\n"), 0o600))
	m[1].start(r.with("--hosts", hosts)...)
	awaitOneCluster(m)

	// Nor does a node whose peers are on loopback announce itself.
	m[1].stop()
	m[1].data = t.TempDir()
	m[1].start(r.with("--discovery", "on", "--peer-listen", "127.0.0.1:7951", "--secret-file", secretFile(t, "a secret for one machine"))...)
	m[1].stop()
	has(t, output(t, command(t, "nft", "list", "table", "bridge", "watch")), "packets 0 ")
}

func TestClonedMemberTakesANewKey(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	first := up(t, t.TempDir())
	invite := first.run("invite")
	original := up(t, t.TempDir(), "--join", invite)
	wantFetch(t, original.proxies[0], o.url+"/kept", "/kept", "stored")
	original.stop()
	image := t.TempDir()
	Check(os.CopyFS(image, os.DirFS(original.data)))
	up(t, original.data, "--join", invite).sees(2, 2)

	clone := up(t, image, "--join", invite)
	clone.sees(3, 3)
	first.sees(3, 3)
	wantFetch(t, clone.proxies[0], o.url+"/kept", "/kept", "detail=local")
}

func TestJoinWaitsForTheCluster(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	first := up(t, t.TempDir())
	invite := first.run("invite")
	first.stop()

	impatient := up(t, t.TempDir(), "--join", invite)
	impatient.stop()
	newcomer := up(t, t.TempDir(), "--join", invite)
	has(t, newcomer.run("status"), "still trying to join: cannot reach the inviting cluster")
	wantFetch(t, newcomer.proxies[0], o.url+"/early", "/early", "stored")
	wantFetch(t, newcomer.proxies[0], o.url+"/early", "/early", "hit")

	up(t, first.data).sees(2, 2)
	newcomer.sees(2, 2)
	if status := newcomer.status(); status.Alone != "" || len(status.Warnings) > 0 {
		t.Errorf("after joining, the status has %q and %q", status.Alone, status.Warnings)
	}
}

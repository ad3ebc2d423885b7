package e2e

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var binary string

var commandLife = flag.Duration("command-life", 5*time.Minute, "how long a command or a node may run")

func TestMain(m *testing.M) {
	binary = os.Getenv("DCC_TEST_ISOLATED")
	if binary != "" {
		m.Run()
		return
	}
	// Most of these tests wait for their nodes, so more of them run at once than a small machine has cores.
	Check(flag.Set("test.parallel", "4"))
	flag.Parse()
	if testing.Short() {
		fmt.Println("The tests of the built binary are left out under -short.")
		return
	}
	dir := Must(os.MkdirTemp("", "dcc-e2e"))
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "dcc.exe")
	if out, err := exec.CommandContext(context.Background(), "go", "build", "-o", binary, "../../cmd/dcc").CombinedOutput(); err != nil {
		panic(string(out))
	}
	m.Run()
}

// command returns a command that inherits nothing but PATH, and has a home of its own.
func command(t testing.TB, name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), *commandLife)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.WaitDelay = t.TempDir(), time.Second
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + cmd.Dir, "SYSTEMROOT=" + os.Getenv("SYSTEMROOT")}
	return cmd
}

// output runs a command that must succeed, and returns its standard output.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, out, &stderr)
	}
	return string(out)
}

func need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		_, err := exec.LookPath(program)
		Need(t, program, err)
	}
}

// A process is one `dcc up`.
type process struct {
	t        testing.TB
	data     string
	program  string   // replaces today's binary
	prefix   []string // runs the binary, such as in a network namespace
	cmd      *exec.Cmd
	greeting string
	proxies  []string
	wait     func() error
}

var proxyLine = regexp.MustCompile(`(?m)^  (http://\S+)  \(`)

// up starts a node on loopback ports of its own. Its timeout allows for a busy test machine.
func up(t testing.TB, data string, flags ...string) *process {
	t.Helper()
	return upProgram(t, binary, data, flags...)
}

// upProgram is up with any build of dcc.
func upProgram(t testing.TB, program, data string, flags ...string) *process {
	t.Helper()
	p := &process{t: t, data: data, program: program}
	p.start(append([]string{"--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", "--peer-timeout", "2s"}, flags...)...)
	return p
}

func (p *process) command(args ...string) *exec.Cmd {
	args = slices.Concat(p.prefix, []string{cmp.Or(p.program, binary)}, args, []string{"--data", p.data})
	return command(p.t, args[0], args[1:]...)
}

func (p *process) start(flags ...string) {
	p.t.Helper()
	cmd := p.command(append([]string{"up"}, flags...)...)
	// As on a workstation, the proxy variables name a proxy that dcc must not use.
	cmd.Env = append(cmd.Env, "HTTP_PROXY=http://127.0.0.1:1", "HTTPS_PROXY=http://127.0.0.1:1")
	// No test can wait for members to earn their votes.
	cmd.Env = append(cmd.Env, "DCC_VOTE_AFTER=1ms")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	lines := bufio.NewScanner(Must(cmd.StdoutPipe()))
	Check(cmd.Start())
	wait := sync.OnceValue(cmd.Wait)
	p.cmd, p.wait, p.greeting, p.proxies = cmd, wait, "", nil
	p.t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), wait()
		if stderr.Len() > 0 {
			p.t.Logf("dcc in %s said: %s", p.data, &stderr)
		}
	})
	for !strings.Contains(p.greeting, "--join") {
		if !lines.Scan() {
			p.t.Fatalf("dcc up ended: %v", wait())
		}
		p.greeting += lines.Text() + "\n"
	}
	for _, match := range proxyLine.FindAllStringSubmatch(p.greeting, -1) {
		p.proxies = append(p.proxies, match[1])
	}
}

func (p *process) run(args ...string) string {
	p.t.Helper()
	return output(p.t, p.command(args...))
}

func (p *process) status() (status admin.Status) {
	p.t.Helper()
	Check(json.Unmarshal([]byte(p.run("status", "--json")), &status))
	return status
}

// sees waits until the node sees that many members, and that many of them alive.
func (p *process) sees(members, alive int) {
	p.t.Helper()
	Until(p.t, fmt.Sprint(members, alive), func() string {
		all := p.status().Members
		return fmt.Sprint(len(all), len(slices.DeleteFunc(all, func(m admin.Member) bool { return !m.Alive })))
	})
}

func (p *process) kill() {
	Check(p.cmd.Process.Kill())
	_ = p.wait()
}

func (p *process) stop() {
	p.t.Helper()
	Need(p.t, "signals", p.cmd.Process.Signal(os.Interrupt))
	if err := p.wait(); err != nil {
		p.t.Errorf("dcc did not stop cleanly: %v", err)
	}
}

// upThree starts three separate processes, joined by an invite.
func upThree(t testing.TB, flags ...string) []*process {
	t.Helper()
	nodes := []*process{up(t, t.TempDir(), flags...)}
	flags = append(slices.Clone(flags), "--join", strings.TrimSuffix(nodes[0].run("invite"), "\n"))
	for len(nodes) < 3 {
		nodes = append(nodes, up(t, t.TempDir(), flags...))
	}
	for _, p := range nodes {
		p.sees(3, 3)
	}
	return nodes
}

func open(ctx context.Context, proxy, target string) (*http.Response, error) {
	transport := &http.Transport{Proxy: http.ProxyURL(Must(url.Parse(proxy))), DisableKeepAlives: true}
	return transport.RoundTrip(Must(http.NewRequestWithContext(ctx, http.MethodGet, target, nil)))
}

// fetch gets a URL through a proxy, and returns its body and Cache-Status.
func fetch(proxy, target string) (body, cacheStatus string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	response, err := open(ctx, proxy, target)
	if err != nil {
		return "", "", err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, data)
	}
	return string(data), response.Header.Get("Cache-Status"), err
}

func wantFetch(t testing.TB, proxy, target, wantBody, wantStatus string) {
	t.Helper()
	if body, status, err := fetch(proxy, target); err != nil || body != wantBody || !strings.Contains(status, wantStatus) {
		t.Errorf("%s through %s: got %.40q (%s, %v), want %.40q (%s)", target, proxy, body, status, err, wantBody, wantStatus)
	}
}

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// thisMachine is its names, on a port such as a developer's server has.
var thisMachine = []string{"localhost:3000", "app.localhost:3000", "127.0.0.1:3000", "127.0.0.2:3000", "[::1]:3000", "0.0.0.0:3000"}

// Other machines: one that is reached through the cache, one in the user's no_proxy, and one in each program's own list.
const (
	cachedHost   = "cached.test:3000"
	noProxyHost  = "www.variable.test:3000"
	settingsHost = "settings.test:3000"
)

// A workstation is a namespace with a node, a user, and a server that has every name. It finds which way requests go.
type workstation struct {
	client
	node      *process
	accessLog string
	// arrived has the first segment of each path that the server was asked for.
	arrived sync.Map
	trips   []trip
}

// A trip is one program's visit to one host, under a path of its own.
type trip struct {
	program, host, id string
	wantDirect        bool
}

func newWorkstation(t *testing.T) *workstation {
	w := &workstation{client: client{t: t, dir: t.TempDir()}, accessLog: filepath.Join(t.TempDir(), "access.log")}
	w.write("hosts", "127.0.0.1 localhost app.localhost\n10.78.0.1 cached.test www.variable.test settings.test nas nas.local 127.0.0.1.test\n")
	// apt uses IPv6, even ::1, only on a machine that has another such address.
	shell(t, `ip link set lo up; for address in 10.78.0.1/32 10.79.0.1/32 fd00::1/128; do ip addr add $address dev lo; done
		mount --bind %s/hosts /etc/hosts`, w.dir)
	server := &http.Server{Handler: http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
		id, _, _ := strings.Cut(r.URL.Path[1:], "/")
		w.arrived.Store(id, true)
		http.NotFound(reply, r)
	})}
	for _, addr := range []string{":80", ":3000"} {
		listener := Must(net.Listen("tcp", addr))
		go func() { _ = server.Serve(listener) }()
	}
	t.Cleanup(func() { _ = server.Close() })
	w.node = up(t, t.TempDir(), "--access-log", w.accessLog)
	return w
}

// asUser returns a command with the user's home and settings for apt.
func (w *workstation) asUser(args ...string) *exec.Cmd {
	cmd := command(w.t, args[0], args[1:]...)
	cmd.Env = append(cmd.Env, "HOME="+filepath.Join(w.dir, "home"), "XDG_CACHE_HOME="+w.dir, "APT_CONFIG="+filepath.Join(w.dir, "apt.conf"))
	return cmd
}

// A visitor returns the command lines with which a program asks for URLs.
type visitor func(urls []string) [][]string

// oneByOne runs a command for each URL, which stands in place of "URL".
func oneByOne(args ...string) visitor {
	return func(urls []string) (commands [][]string) {
		for _, url := range urls {
			line := slices.Clone(args)
			line[slices.Index(line, "URL")] = url
			commands = append(commands, line)
		}
		return commands
	}
}

func (w *workstation) visitor(program string) visitor {
	switch program {
	case "curl":
		return oneByOne("curl", "URL")
	case "git":
		return oneByOne("git", "clone", "URL", "clone")
	case "git ls-remote":
		return oneByOne("git", "ls-remote", "URL")
	case "apt":
		return oneByOne("/usr/lib/apt/apt-helper", "download-file", "URL", "file")
	case "npm":
		return oneByOne("npm", "view", "hello", "--registry", "URL", "--no-update-notifier", "--fetch-retries=0")
	case "pip":
		return oneByOne("/usr/bin/pip3", "download", "URL", "--disable-pip-version-check", "--retries=0")
	case "firefox":
		return w.inOnePage("firefox-esr", "--headless", "--profile", filepath.Join(w.dir, "home/.mozilla/firefox/p"), "--screenshot")
	default:
		return w.inOnePage("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir="+filepath.Join(w.dir, "home/.config/chromium"), "--dump-dom")
	}
}

// inOnePage has a browser load a page that has every URL as a script.
func (w *workstation) inOnePage(args ...string) visitor {
	return func(urls []string) [][]string {
		var page strings.Builder
		for _, url := range urls {
			fmt.Fprintf(&page, "<script src=%q></script>", url)
		}
		w.write("page.html", page.String())
		return [][]string{append(args, "file://"+filepath.Join(w.dir, "page.html"))}
	}
}

// visit has a program, run by way of a prefix, ask the hosts that it should reach directly and those that it should not.
func (w *workstation) visit(prefix []string, program string, direct []string, proxied ...string) {
	var urls []string
	for _, host := range slices.Concat(direct, proxied) {
		id := fmt.Sprint("trip", len(w.trips))
		w.trips = append(w.trips, trip{program, host, id, slices.Contains(direct, host)})
		urls = append(urls, "http://"+host+"/"+id+"/file")
	}
	for _, args := range w.visitor(program)(urls) {
		// The server has no files, so most programs fail. Only the way that they took matters.
		_ = w.asUser(slices.Concat(prefix, args)...).Run()
	}
}

// checkTrips stops the node, and compares its log with what the server saw.
func (w *workstation) checkTrips() {
	w.node.stop()
	log := string(Must(os.ReadFile(w.accessLog)))
	for _, trip := range w.trips {
		_, arrived := w.arrived.Load(trip.id)
		direct := !strings.Contains(log, "/"+trip.id+"/")
		if !arrived || direct != trip.wantDirect {
			w.t.Errorf("%s to %s: arrived is %t, and direct is %t", trip.program, trip.host, arrived, direct)
		}
	}
}

func without(hosts []string, unwanted ...string) []string {
	return slices.DeleteFunc(slices.Clone(hosts), func(host string) bool { return slices.Contains(unwanted, host) })
}

func TestEnvAndExecGoDirectToLocalhostAndTheUsersHosts(t *testing.T) {
	t.Parallel()
	need(t, "curl", "/usr/bin/pip3", "npm", "git", "apt-get", "chromium")
	if !isolated(t) {
		return
	}
	w := newWorkstation(t)
	w.write("apt.conf", fmt.Sprintf(`Dir::Etc "%s/etc/apt"; APT::Sandbox::User "root";`, w.dir))
	viaExec := []string{"env", "NO_PROXY=variable.test", binary, "exec", "--data", w.node.data, "--"}
	viaEnv := []string{"env", "no_proxy=variable.test", "sh", "-c", `eval "$("$0" env --data "$1")"; shift; exec "$@"`, binary, w.node.data}
	direct := append(slices.Clone(thisMachine), noProxyHost)

	w.visit(viaEnv, "curl", direct, cachedHost)
	for _, program := range []string{"curl", "pip", "git", "git ls-remote", "chromium"} {
		w.visit(viaExec, program, direct, cachedHost)
	}
	// Neither of these knows networks, and npm would need brackets around ::1.
	w.visit(viaExec, "apt", without(direct, "127.0.0.2:3000"), cachedHost)
	w.visit(viaExec, "npm", without(direct, "127.0.0.2:3000", "[::1]:3000"), cachedHost)

	w.write("home/.npmrc", "noproxy=settings.test")
	w.visit(viaExec, "npm", []string{settingsHost}, cachedHost)
	w.checkTrips()
}

func TestSetupGoesDirectToLocalhostAndTheUsersHosts(t *testing.T) {
	t.Parallel()
	need(t, "/usr/bin/pip3", "npm", "git", "apt-get", "chromium", "firefox-esr", "certutil")
	if !isolated(t) {
		return
	}
	w := newWorkstation(t)
	root := filepath.Join(w.dir, "root")
	w.write("apt.conf", fmt.Sprintf(`Dir::Etc "%s/etc/apt"; APT::Sandbox::User "root"; Acquire::http::Proxy::settings.test "DIRECT";`, root))
	w.write("home/.npmrc", "noproxy[]=settings.test ; mine\n")
	w.write("home/.gitconfig", "[include]\n\tpath = mine\n")
	w.write("home/mine", "[http \"http://"+settingsHost+"\"]\n\tproxy = \"\"\n")
	w.write("home/.config/chromium/Default/Preferences", `{"proxy":{"bypass_list":"<local>;http://settings.*:3000","mode":"fixed_servers","server":"127.0.0.1:1"}}`)
	w.write("home/.mozilla/firefox/p/prefs.js", "// Mozilla User Preferences\nuser_pref(\"network.proxy.no_proxies_on\", \"settings.test\");\n")
	withVariable := []string{"env", "no_proxy=variable.test,10.79.0.0/16,fd00::/8,${HOME}"}
	setup := func(prefix []string, flags ...string) string {
		args := []string{binary, "setup", "pip", "npm", "git", "apt", "chromium", "firefox", "--yes", "--data", w.node.data, "--root", root}
		return output(t, w.asUser(slices.Concat(prefix, args, flags)...))
	}
	Check(os.Mkdir(root, 0o755))
	before := tree(w.dir)
	setup(withVariable)
	has(t, setup(withVariable), "Nothing to change")
	has(t, setup(nil), "Nothing to change")
	setup(nil, "--undo")
	wantTree(t, w.dir, before)

	setup(withVariable)
	direct := append(slices.Clone(thisMachine), noProxyHost, settingsHost)
	w.visit(withVariable, "git", append(direct, "me@localhost:3000"), cachedHost, "127.0.0.1.test:3000")
	w.visit(nil, "git ls-remote", []string{"localhost", "app.localhost", "127.0.0.2", "[::1]", "0.0.0.0"}, "cached.test")
	w.visit(withVariable, "apt", direct, cachedHost, "127.0.0.1.test:3000")
	has(t, output(t, w.asUser(filepath.Join(root, "etc/apt/dcc-proxy"), "https://settings.test/file")), "^DIRECT$")
	w.visit(nil, "npm", without(direct, "127.0.0.2:3000", "[::1]:3000"), cachedHost, "[::1]:3000")
	for _, browser := range []string{"chromium", "firefox"} {
		// Firefox refuses 0.0.0.0 by itself.
		hosts := append(without(direct, "0.0.0.0:3000"), "nas:3000", "nas.local:3000", "10.79.0.1:3000")
		w.visit(nil, browser, hosts, cachedHost, "127.0.0.1.test:3000", "10.78.0.1:3000")
	}
	w.visit(nil, "chromium", []string{"0.0.0.0:3000", "[fd00::1]:3000"}, "settings.test")
	// pip has no way to say it, so localhost must work through the node.
	w.visit(nil, "pip", nil, "localhost:3000", cachedHost)
	w.checkTrips()
}

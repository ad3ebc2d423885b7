package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/admin"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// sampleBodies has a document that is packed in a segment, and one that has a file of its own.
var sampleBodies = map[string]string{"/small": string(Noise(1, 2<<10)), "/large": string(Noise(2, 600<<10))}

func serveSamples(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Etag", `"1"`)
	_, _ = io.WriteString(w, sampleBodies[r.URL.Path])
}

// A sampleSite has the samples over HTTP and HTTPS.
type sampleSite struct {
	plain, secure *origin
	// roots has the origin's own CA, and that of each node which the clients have been set up for.
	roots *x509.CertPool
}

func newSampleSite(t *testing.T) *sampleSite {
	s := &sampleSite{
		plain:  newOrigin(t, "http", http.HandlerFunc(serveSamples)),
		secure: newOrigin(t, "https", http.HandlerFunc(serveSamples)),
		roots:  x509.NewCertPool(),
	}
	s.roots.AppendCertsFromPEM(Must(os.ReadFile(s.secure.roots)))
	return s
}

func (s *sampleSite) trust(node *process) { s.roots.AppendCertsFromPEM([]byte(node.run("ca"))) }

// getSecure fetches the small sample over HTTPS, and returns its Cache-Status, which is empty through a tunnel.
func (s *sampleSite) getSecure(node *process) string {
	node.t.Helper()
	transport := &http.Transport{
		Proxy: http.ProxyURL(Must(url.Parse(node.proxies[0]))), TLSClientConfig: &tls.Config{RootCAs: s.roots}, DisableKeepAlives: true,
	}
	response, err := transport.RoundTrip(Must(http.NewRequestWithContext(node.t.Context(), http.MethodGet, s.secure.url+"/small", nil)))
	if err != nil {
		node.t.Fatalf("HTTPS is broken: %v", err)
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil || string(body) != sampleBodies["/small"] {
		node.t.Errorf("HTTPS gave %d wrong bytes (%v)", len(body), err)
	}
	return response.Header.Get("Cache-Status")
}

// wantRightBytes fetches every sample twice, so that what the first fetch stored is checked too.
func (s *sampleSite) wantRightBytes(node *process) {
	node.t.Helper()
	for range 2 {
		for path, body := range sampleBodies {
			wantFetch(node.t, node.proxies[0], s.plain.url+path, body, "")
		}
		s.getSecure(node)
	}
}

// usedFolder returns the data folder of a node that has stored the samples, seen a purge and a write, and stopped.
func (s *sampleSite) usedFolder(t *testing.T) string {
	node := up(t, t.TempDir(), s.secure.flags()...)
	s.trust(node)
	node.run("invite")
	node.run("purge", s.plain.url+"/other")
	s.wantRightBytes(node)
	write := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.plain.url+"/written", nil))
	transport := &http.Transport{Proxy: http.ProxyURL(Must(url.Parse(node.proxies[0]))), DisableKeepAlives: true}
	Check(Must(transport.RoundTrip(write)).Body.Close())
	contact := Must(os.ReadFile(filepath.Join(node.data, "admin.json")))
	node.stop()
	Check(os.WriteFile(filepath.Join(node.data, "admin.json"), contact, 0o600)) // as a crash leaves it
	return node.data
}

func copyOfFolder(t *testing.T, dir string) string {
	copied := t.TempDir()
	Check(os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

func filesIn(dir string) (names []string) {
	Check(fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	return names
}

var damages = map[string]func(path string){
	"empty":   func(path string) { Check(os.Truncate(path, 0)) },
	"halved":  func(path string) { Check(os.Truncate(path, Must(os.Stat(path)).Size()/2)) },
	"zeroed":  func(path string) { Check(os.WriteFile(path, make([]byte, Must(os.Stat(path)).Size()), 0o600)) },
	"missing": func(path string) { Check(os.Remove(path)) },
	"a folder": func(path string) {
		Check(os.Remove(path))
		Check(os.Mkdir(path, 0o700))
	},
}

// irreplaceable are the files that a node must neither overwrite nor make anew.
var irreplaceable = []string{"identity.json", "roster.json", "ca.json"}

func (p *process) warnings() string { return strings.Join(p.status().Warnings, "\n") }

// namedByCheck returns the files that `dcc check` names, from the data folder on.
func (p *process) namedByCheck() (names []string) {
	out, _ := p.command("check", "--json").Output()
	var result admin.CheckResult
	if err := json.Unmarshal(out, &result); err != nil {
		p.t.Fatalf("dcc check said %q", failure(p, "check"))
	}
	for _, file := range result.Files {
		names = append(names, filepath.ToSlash(Must(filepath.Rel(p.data, file.Path))))
	}
	return names
}

func TestNodeServesWithAnyFileDamaged(t *testing.T) {
	t.Parallel()
	site := newSampleSite(t)
	used := site.usedFolder(t)
	files := filesIn(used)
	has(t, strings.Join(files, "\n"), `^lock$`, `^roster.json$`, `/log.db$`, `/journal$`, `/purges$`, `/thresholds$`, `\.seg$`, `\.ext$`)
	for _, name := range files {
		for kind, damage := range damages {
			t.Run(name+" "+kind, func(t *testing.T) {
				t.Parallel()
				data := copyOfFolder(t, used)
				path := filepath.Join(data, name)
				damage(path)
				damaged, damagedErr := os.ReadFile(path)

				node := up(t, data, site.secure.flags()...)
				site.wantRightBytes(node)
				warnings := node.warnings()
				node.stop()
				if !slices.Contains(irreplaceable, name) {
					return
				}
				has(t, warnings, regexp.QuoteMeta(path)+` is (damaged|missing).*: restore it`)
				now, err := os.ReadFile(path)
				if !bytes.Equal(now, damaged) || (err == nil) != (damagedErr == nil) {
					t.Errorf("%s was overwritten", name)
				}
			})
		}
	}
}

func TestCheckNamesEachDamagedFile(t *testing.T) {
	t.Parallel()
	used := newSampleSite(t).usedFolder(t)
	if named := (&process{t: t, data: used}).namedByCheck(); named != nil {
		t.Fatalf("in a sound folder it names %v", named)
	}
	for _, name := range filesIn(used) {
		if name == "lock" || name == "admin.json" || name == "guest.json" || strings.HasPrefix(name, "cache/") { // nothing reads the first three of a stopped node
			continue
		}
		if name == "attendance.json" || name == "last-run.json" { // A node does as well without them, and writes them again.
			continue
		}
		for kind, damage := range damages {
			stopped := &process{t: t, data: copyOfFolder(t, used)}
			damage(filepath.Join(stopped.data, name))
			if named := stopped.namedByCheck(); !slices.Equal(named, []string{name}) {
				t.Errorf("with %s %s, it names %v", name, kind, named)
			}
		}
	}
	stopped := &process{t: t, data: used}
	damages["zeroed"](filepath.Join(used, "proxy.json"))
	has(t, stopped.run("env"), "http_proxy")
	for _, name := range irreplaceable {
		damages["halved"](filepath.Join(used, name))
	}
	has(t, failure(stopped, "check"), "identity.json is damaged", "roster.json is damaged", "ca.json is damaged")
	doctor := stopped.command("doctor")
	doctor.Env = append(doctor.Env, "DCC_LISTEN=127.0.0.1:0", "DCC_PEER_LISTEN=127.0.0.1:0")
	out, _ := doctor.Output()
	has(t, string(out), `^problem +files .*roster.json is damaged`)
}

func TestNodeReturnsToItsClusterWhenItsRosterIsRestored(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	o := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		echoPath(w, r)
		if r.URL.Path == "/slow" {
			w.(http.Flusher).Flush()
			select {
			case <-release:
			case <-r.Context().Done():
			}
			_, _ = io.WriteString(w, " and the rest")
		}
	}))
	first := up(t, t.TempDir())
	second := up(t, t.TempDir(), "--join", first.run("invite"))
	wantFetch(t, second.proxies[0], o.url+"/kept", "/kept", "stored")
	second.stop()
	roster := filepath.Join(second.data, "roster.json")
	Check(os.Remove(roster))

	second = up(t, second.data)
	has(t, second.greeting, "serves alone")
	has(t, second.status().Alone, "roster.json is missing: .*copy it from another member")
	has(t, failure(second, "doctor"), `^problem +node .*roster.json is missing`)
	has(t, failure(second, "check"), "roster.json is missing")
	has(t, failure(second, "invite"), "roster.json is missing")
	has(t, failure(second, "purge", "--all"), "from memory only")
	has(t, failure(second, "rekey"), "stop it first")
	wantFetch(t, second.proxies[0], o.url+"/meanwhile", "/meanwhile", "stored")
	wantFetch(t, second.proxies[0], o.url+"/meanwhile", "/meanwhile", "detail=local")
	slow := Must(open(t.Context(), second.proxies[0], o.url+"/slow"))
	defer func() { _ = slow.Body.Close() }()

	Check(os.WriteFile(roster, Must(os.ReadFile(filepath.Join(first.data, "roster.json"))), 0o600))
	second.sees(2, 2)
	Until(t, "", second.warnings)
	wantFetch(t, second.proxies[0], o.url+"/kept", "/kept", "detail=local")
	close(release)
	if body, err := io.ReadAll(slow.Body); err != nil || string(body) != "/slow and the rest" {
		t.Errorf("the download that was under way gave %q (%v)", body, err)
	}
	second.stop()
}

func TestHTTPSIsTunnelledUntilTheCAIsRestored(t *testing.T) {
	t.Parallel()
	site := newSampleSite(t)
	data := site.usedFolder(t)
	path := filepath.Join(data, "ca.json")
	intact := Must(os.ReadFile(path))
	Check(os.Remove(path))
	node := up(t, data, site.secure.flags()...)
	if status := site.getSecure(node); status != "" {
		t.Errorf("it was intercepted: %s", status)
	}
	has(t, failure(node, "ca"), "ca.json is missing")
	Check(os.WriteFile(path, intact, 0o600))
	Until(t, "", node.warnings)
	has(t, site.getSecure(node), "detail=local")
}

func TestRunningNodeWritesItsFilesAgain(t *testing.T) {
	t.Parallel()
	site := newSampleSite(t)
	node := up(t, site.usedFolder(t), site.secure.flags()...)
	roster := filepath.Join(node.data, "roster.json")
	damages["zeroed"](roster)
	damages["empty"](Must(filepath.Glob(filepath.Join(node.data, "raft-*", "log.db")))[0])
	has(t, failure(node, "check"), "roster.json is damaged.*delete it")
	node.run("invite")
	if len(bytes.Trim(Must(os.ReadFile(roster)), "\x00")) > 0 {
		t.Error("the damaged roster was overwritten")
	}

	before := map[string]string{}
	for _, name := range []string{"identity.json", "ca.json", "ca.pem", "bundle.pem", "proxy.json", "admin.json", "lock"} {
		before[name] = string(Must(os.ReadFile(filepath.Join(node.data, name))))
		Check(os.Remove(filepath.Join(node.data, name)))
	}
	Check(os.Remove(roster))
	for name, want := range before {
		Until(t, true, func() bool {
			now, err := os.ReadFile(filepath.Join(node.data, name))
			return err == nil && string(now) == want
		})
	}
	Until(t, "", node.warnings)
	site.wantRightBytes(node)
	node.stop()
	has(t, node.run("check"), "^Intact")
}

func TestFolderFromALaterReleaseIsRefused(t *testing.T) {
	t.Parallel()
	used := newSampleSite(t).usedFolder(t)
	for _, name := range irreplaceable {
		stopped := &process{t: t, data: copyOfFolder(t, used)}
		for _, other := range irreplaceable { // damage does not hide it
			damages["halved"](filepath.Join(stopped.data, other))
		}
		Check(os.WriteFile(filepath.Join(stopped.data, name), []byte(`{"format": 2}`), 0o600))
		has(t, failure(stopped, "up", "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0"), name+" has format 2, from a later release")
	}
}

package setup

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/machine/clients"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestNPMsOwnListIsRead(t *testing.T) {
	for file, want := range map[string]string{
		"; noproxy=a":                       "",
		"noproxy=a\r\nnoproxy = b, c # d":   "b,c",
		`noproxy="a,${MORE}"`:               "a,${MORE}",
		"noproxy='a'":                       "a",
		"noproxy=a\nnoproxy[]=b\nnoproxy=c": "a,b,c",
		"[other]\nnoproxy=a":                "",
	} {
		got, _ := npmNoProxy([]byte(file))
		if got != want {
			t.Errorf("%q gave %q, want %q", file, got, want)
		}
	}
}

func FuzzNPMNoProxy(f *testing.F) {
	f.Add("noproxy[]=a ; b\nnoproxy=\"c, d\"")
	f.Fuzz(func(t *testing.T, file string) {
		list, isSet := npmNoProxy([]byte(file))
		if strings.ContainsAny(list, "\r\n") || list != "" && !isSet {
			t.Errorf("%q gave %q and %t", file, list, isSet)
		}
	})
}

func FuzzPACURL(f *testing.F) {
	f.Add(`{"proxy":{"bypass_list":"*.a.test;<local>;10.0.0.0/8","pac_url":"/proxy.pac?direct=b.test%2C%22"}}`)
	f.Fuzz(func(t *testing.T, file string) {
		p := planner{}
		once := p.pacURL([]byte(file), chromiumBypassList([]byte(file))...)
		twice := p.pacURL([]byte(once))
		if once != twice || strings.ContainsAny(once, "\"\\&\n") {
			t.Errorf("%q gave %q, and then %q", file, once, twice)
		}
	})
}

// A home is a user's folder, with a journal.
type home struct {
	t       *testing.T
	machine Machine
	journal *Journal
}

func newHome(t *testing.T) home {
	_, err := exec.LookPath("git")
	Need(t, "git", err)
	dir := t.TempDir()
	machine := Machine{Home: dir, Config: filepath.Join(dir, `a "b" #c`), Proxy: clients.Proxy{Addr: "127.0.0.1:8000", Bundle: "/bundle.pem"}}
	return home{t, machine, Must(OpenJournal(filepath.Join(machine.Config, "dcc", "setup.json")))}
}

func (h home) path(name string) string { return filepath.Join(h.machine.Home, name) }
func (h home) read(name string) string { return string(Must(os.ReadFile(h.path(name)))) }
func (h home) write(name, text string) { Check(os.WriteFile(h.path(name), []byte(text), 0o600)) }

func (h home) apply(plan func(*planner)) {
	p := planner{Machine: h.machine, ctx: h.t.Context()}
	plan(&p)
	Check(p.err)
	for _, c := range p.changes {
		Check(h.journal.Apply(h.t.Context(), c))
	}
}

func (h home) undo() {
	for len(h.journal.Entries) > 0 {
		Must(h.journal.Undo(h.t.Context(), len(h.journal.Entries)-1))
	}
}

// gitProxy asks git which proxy it has for a URL.
func (h home) gitProxy(url string) string {
	cmd := exec.CommandContext(h.t.Context(), "git", "config", "--get-urlmatch", "http.proxy", url)
	cmd.Dir = h.machine.Home
	cmd.Env = []string{"HOME=" + h.machine.Home, "GIT_CONFIG_NOSYSTEM=1"}
	return strings.TrimSpace(string(Must(cmd.Output())))
}

func TestGitThatWasSetUpWithoutTheRulesGainsThem(t *testing.T) {
	const own = "[http]\n\tproxy = old\n[include]\n\tpath = mine\n"
	h := newHome(t)
	h.write(".gitconfig", own)
	h.apply(func(p *planner) {
		p.set(h.path(".gitconfig"), "[http]", "\tproxy = "+p.Proxy.URL(), "\tsslCAInfo = "+quoted(p.Proxy.Bundle))
	})
	h.apply((*planner).git)
	if h.gitProxy("https://localhost/r") != "" || h.gitProxy("https://a.test/r") != h.machine.Proxy.URL() {
		t.Errorf("got %s", h.read(".gitconfig"))
	}
	h.write(".gitconfig", h.read(".gitconfig")+"[user]\n\tname = x\n")
	h.undo()
	if h.read(".gitconfig") != own+"[include]\n[user]\n\tname = x\n" || exists(h.machine.Config) {
		t.Errorf("got %q, or dcc's files are left", h.read(".gitconfig"))
	}
}

func TestGitStillRunsWithRemotesInAConditionalFile(t *testing.T) {
	h := newHome(t)
	Check(exec.CommandContext(t.Context(), "git", "init", "--quiet", h.machine.Home).Run())
	h.write(".gitconfig", "[includeIf \"gitdir:**\"]\n\tpath = work\n")
	h.write("work", "[remote \"team\"]\n\turl = https://a.test/r\n")
	h.apply((*planner).git)
	if h.gitProxy("https://a.test/r") != h.machine.Proxy.URL() {
		t.Errorf("got %s", h.read(".gitconfig"))
	}
}

func TestNPMsGlobalListIsKept(t *testing.T) {
	h := newHome(t)
	h.write("global", "noproxy=a.test")
	t.Setenv("npm_config_globalconfig", h.path("global"))
	h.apply((*planner).npm)
	if !strings.Contains(h.read(".npmrc"), `noproxy="a.test,localhost,`) {
		t.Errorf("got %s", h.read(".npmrc"))
	}
}

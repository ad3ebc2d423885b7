package clients

import (
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const (
	local   = "localhost,.localhost,127.0.0.1,127.0.0.0/8,::1,0.0.0.0"
	awkward = "it's \"a\" \\ $(echo b) `echo c` (echo d) ’e’ %s\nf\\"
)

var node = Proxy{Addr: "127.0.0.1:8000", Bundle: "/data/" + awkward}

// variables is an environment, by name.
type variables map[string]string

func (v variables) lookUp(name string) (string, bool) {
	value, isSet := v[name]
	if name == "TMPDIR" && !isSet {
		// No files are made for the settings of the machine that runs the test.
		return os.DevNull, true
	}
	return value, isSet
}

// after returns the environment that a real shell has after a script.
func (v variables) after(t *testing.T, shell, script string) variables {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), shell, "-c", script+"env -0")
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "LANG=C.UTF-8"}
	if shell == "fish" {
		cmd.Args = slices.Insert(cmd.Args, 1, "--no-config")
	}
	for name, value := range v {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	result := variables{}
	for entry := range strings.SplitSeq(string(Must(cmd.Output())), "\x00") {
		name, value, _ := strings.Cut(entry, "=")
		if !slices.Contains([]string{"", "_", "PATH", "HOME", "LANG", "PWD", "OLDPWD", "SHLVL", "USER"}, name) {
			result[name] = value
		}
	}
	return result
}

func (v variables) set(t *testing.T, shell string) variables {
	return v.after(t, shell, Must(node.SetScript(shell, v.lookUp)))
}

func (v variables) unset(t *testing.T, shell string) variables {
	return v.after(t, shell, Must(node.UnsetScript(shell, v.lookUp)))
}

func wantVariables(t *testing.T, what string, got, want variables) {
	t.Helper()
	if !maps.Equal(got, want) {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func inEachShell(t *testing.T, test func(t *testing.T, shell string)) {
	for _, shell := range []string{"sh", "bash", "fish"} {
		t.Run(shell, func(t *testing.T) {
			_, err := exec.LookPath(shell)
			Need(t, shell, err)
			test(t, shell)
		})
	}
}

func TestShellsKeepTheUsersOwnValues(t *testing.T) {
	inEachShell(t, func(t *testing.T, shell string) {
		for _, c := range []struct {
			own     variables
			noProxy string
		}{
			{variables{}, local},
			{variables{"no_proxy": "", "http_proxy": ""}, local},
			{variables{"NO_PROXY": "a.test, b.test"}, "a.test, b.test," + local},
			{variables{"no_proxy": "a.test", "NO_PROXY": "b.test,a.test"}, "a.test,b.test," + local},
			{variables{"no_proxy": "localhost"}, local},
			{variables{"no_proxy": local}, local},
			{variables{"no_proxy": "*"}, "*"},
			{variables{"no_proxy": awkward, "PIP_CERT": awkward, "https_proxy": "http://me:hunter2@proxy.test"}, awkward + "," + local},
		} {
			script := Must(node.SetScript(shell, c.own.lookUp))
			set := c.own.after(t, shell, script)
			if set["no_proxy"] != c.noProxy || set["NO_PROXY"] != c.noProxy || set["https_proxy"] != node.URL() || set["PIP_CERT"] != node.Bundle {
				t.Errorf("%q became %q", c.own, set)
			}
			wantVariables(t, "the same script again", set.after(t, shell, script), set)
			wantVariables(t, "a second script", set.set(t, shell), set)

			undo := Must(node.UnsetScript(shell, set.lookUp))
			wantVariables(t, "unset", set.after(t, shell, undo+undo), c.own)
			wantVariables(t, "unset alone", c.own.unset(t, shell), c.own)
			if strings.Contains(script+undo, "hunter2") {
				t.Errorf("a password shows in %s", script+undo)
			}
		}
	})
}

func TestWhatTheUserSetsLaterStays(t *testing.T) {
	inEachShell(t, func(t *testing.T, shell string) {
		env := variables{"no_proxy": "a.test", "http_proxy": "http://first.test", "PIP_CERT": "mine"}.set(t, shell)
		env["no_proxy"] += ",b.test"
		env["NO_PROXY"] = "c.test"
		env["http_proxy"] = "http://second.test"
		delete(env, "PIP_CERT")
		want := variables{"no_proxy": "a.test,b.test", "NO_PROXY": "c.test", "http_proxy": "http://second.test"}
		wantVariables(t, "unset", env.unset(t, shell), want)
		wantVariables(t, "set again, and unset", env.set(t, shell).unset(t, shell), want)
	})
}

func TestAnEarlierNodesValuesAreNotTheUsers(t *testing.T) {
	own := variables{"http_proxy": "http://proxy.test"}
	earlier := Proxy{Addr: "127.0.0.1:9000", Bundle: "/other"}
	env := own.after(t, "sh", Must(earlier.SetScript("sh", own.lookUp)))
	wantVariables(t, "another address", env.set(t, "sh").unset(t, "sh"), own)

	unmarked := variables{"http_proxy": node.URL(), "PIP_CERT": node.Bundle}
	wantVariables(t, "no marker", unmarked.unset(t, "sh"), variables{})
	wantVariables(t, "no marker, and set again", unmarked.set(t, "sh").unset(t, "sh"), variables{})
}

func TestPowerShellHasOneStatementToALine(t *testing.T) {
	script := Must(node.SetScript("pwsh", variables{"no_proxy": "a'\r\nb’"}.lookUp))
	want := "$env:no_proxy = 'a''' + \"`r\" + '' + \"`n\" + 'b’’," + local + "'\n"
	if !strings.Contains(script, want) {
		t.Errorf("%s lacks %s", script, want)
	}
}

func FuzzNoProxy(f *testing.F) {
	f.Add("a.test, localhost,", "*.b.test;::1")
	f.Fuzz(func(t *testing.T, lower, upper string) {
		list := Environment(variables{"no_proxy": lower, "NO_PROXY": upper}.lookUp).noProxy()
		for _, host := range SplitHosts(lower + "," + upper + "," + local) {
			if list != "*" && !slices.Contains(SplitHosts(list), host) {
				t.Errorf("%q lacks %q", list, host)
			}
		}
		again := Environment(variables{"no_proxy": list, "NO_PROXY": list}.lookUp).noProxy()
		if again != list {
			t.Errorf("%q became %q", list, again)
		}
	})
}

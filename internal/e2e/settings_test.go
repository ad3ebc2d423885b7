package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestSettingsStay(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	node := up(t, data, "--preset", "packages", "--parent", "http://lab:hunter2@127.0.0.1:1")
	has(t, node.greeting, `To make them stay`, `^  dcc config set preset packages --data `)
	has(t, node.run("config", "set", "peer-timeout", "1s"), `started with --peer-timeout, which overrides`)
	has(t, node.run("stop"), "has stopped")
	Check(node.wait())
	has(t, node.run("stop"), "No node is running")

	node = up(t, data)
	has(t, node.greeting, `now gone: preset, parent\.`, `^  dcc config set preset packages --data `, `set parent http://USER:PASSWORD@127.0.0.1:1 `)
	if text := node.greeting + string(Must(os.ReadFile(filepath.Join(data, "last-run.json")))); strings.Contains(text, "hunter2") {
		t.Errorf("a secret shows:\n%s", text)
	}
	has(t, node.run("config", "set", "preset", "packages"), `^Set preset = \['packages'\] in `, `has taken it up`)
	has(t, node.run("config", "set", "cache-size", "1GiB"), `needs a restart.*dcc stop`)
	has(t, failure(node, "config", "set", "cache-sise", "2GiB"), `did you mean "cache-size"`)
	has(t, failure(node, "config", "set", "join", "dcc1-cut"), `invite`)
	has(t, failure(node, "config", "set", "data", t.TempDir()), `dcc stop`)
	has(t, failure(node, "up", "--presets", "packages"), `did you mean --preset\?`)
	node.stop()

	node = up(t, data)
	if status := node.status(); len(status.Intercept) == 0 || status.Store.Limit != 1<<30 || strings.Contains(node.greeting, "gone") {
		t.Errorf("got %+v after:\n%s", status, node.greeting)
	}
	has(t, node.run("config", "unset", "preset"), `^Removed preset .* It was \['packages'\]`, `has taken it up`)
	if hosts := node.status().Intercept; len(hosts) > 0 {
		t.Errorf("it still intercepts %v", hosts)
	}

	// A file that is wrong stops a start, but not the commands that look for the running node.
	Check(os.WriteFile(filepath.Join(data, "dcc.toml"), []byte("copies = \n"), 0o600))
	has(t, node.run("stop"), "has stopped")
	has(t, failure(node, "up", "--peer-listen", "127.0.0.1:0"), `dcc.toml:1: `)
}

func TestMembersWithOtherSettingsAreNamed(t *testing.T) {
	t.Parallel()
	first := up(t, t.TempDir(), "--name", "first", "--intercept", "a.test,b.test")
	second := up(t, t.TempDir(), "--name", "second", "--join", strings.TrimSpace(first.run("invite")))
	sees := func(want string) {
		t.Helper()
		Until(t, want, func() string { return strings.Join(first.status().Differences(), " ") })
	}
	sees("Interception differs from this node's on second.")
	has(t, first.run("status"), `^Warning: Interception differs`, `^second .* other interception$`)

	Check(os.WriteFile(filepath.Join(second.data, "dcc.toml"), []byte("[[rule]]\npath = '/'\nlifetime = '1h'\n"), 0o600))
	second.run("config", "set", "intercept", "B.test", "a.test")
	sees("The rules differ from this node's on second.")
	has(t, first.run("doctor"), `^warning +settings +The rules differ .* second\.`)
}

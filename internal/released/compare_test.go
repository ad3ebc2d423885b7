package released

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

const today = "../.."

func TestAllThatWasReleasedIsKept(t *testing.T) {
	source := Source(t)
	t.Run("Go API", func(t *testing.T) {
		wantNone(t, incompatibleAPI(t, source, today))
	})
	t.Run("commands and flags", func(t *testing.T) {
		old := commandLine(helpOf(t, Build(t, source)))
		wantSome(t, old, "dcc link add", "dcc up --join VALUE", "dcc status --json", "dcc ls --data VALUE", "dcc -v")
		wantNone(t, old.without(commandLine(helpOf(t, Build(t, today)))))
	})
	t.Run("config keys, routes and JSON keys", func(t *testing.T) {
		old := readSurface(t, source)
		wantSome(t, old.routes, "GET /metrics", "POST /api/purge", "POST /status reply.members[].name string")
		wantSome(t, old.records["toml config.Settings"], ".peer-listen string", ".rule[].coherence string")
		wantSome(t, old.records["json main.version"], ".platform string")
		wantNone(t, old.without(readSurface(t, today)))
	})
}

// A set has one line for each thing that users may rely on.
type set map[string]bool

func (s set) without(other set) (lost []string) {
	for _, line := range slices.Sorted(maps.Keys(s)) {
		if !other[line] {
			lost = append(lost, line)
		}
	}
	return lost
}

func wantNone(t *testing.T, lost []string) {
	t.Helper()
	if len(lost) > 0 {
		t.Errorf("release %.7s had these, so they must stay as they were:\n%s", Commit, strings.Join(lost, "\n"))
	}
}

// wantSome guards against a comparison that passes only because it has found nothing to compare.
func wantSome(t *testing.T, found set, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !found[line] {
			t.Errorf("%q was not found in the release", line)
		}
	}
}

func wantLost(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("lost %q, want %q", got, want)
	}
}

// sampleModule writes a module of one file, and returns its folder.
func sampleModule(t *testing.T, source string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("running the Go tools is slow")
	}
	dir := t.TempDir()
	Check(os.WriteFile(filepath.Join(dir, "go.mod"), []byte("module sample.example\n\ngo 1.26\n"), 0o600))
	Check(os.WriteFile(filepath.Join(dir, "sample.go"), []byte("package sample\n"+source), 0o600))
	return dir
}

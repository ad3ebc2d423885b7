package setup

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var proxyLines = []setting{{"proxy", "proxy = new"}, {"cert", "cert = c"}}

func TestSettingsGoInTheirSection(t *testing.T) {
	for before, want := range map[string]string{
		"":                     "[global]\nproxy = new\ncert = c\n",
		"[install]\nproxy = x": "[install]\nproxy = x\n[global]\nproxy = new\ncert = c\n",
		"[global]\r\nProxy: old\r\nt = 1\r\n\r\n[b]\r\n": "[global]\r\nt = 1\r\nproxy = new\r\ncert = c\r\n\r\n[b]\r\n",
		"\ufeff[global]\n# proxy = y\ncert = c\n":        "\ufeff[global]\n# proxy = y\ncert = c\nproxy = new\n",
	} {
		if got, _, _ := split([]byte(before)).set("[global]", proxyLines); string(got.bytes()) != want {
			t.Errorf("%q became %q, want %q", before, got.bytes(), want)
		}
	}
}

func FuzzSet(f *testing.F) {
	f.Add("[global]\nproxy = old\n[b]\nx")
	f.Fuzz(func(t *testing.T, before string) {
		once, _, _ := split([]byte(before)).set("[global]", proxyLines)
		if twice, removed, added := split(once.bytes()).set("[global]", proxyLines); len(removed)+len(added) > 0 {
			t.Errorf("%q became %q, and then %q", before, once.bytes(), twice.bytes())
		}
	})
}

func TestUndoKeepsWhatTheUserHasChangedSince(t *testing.T) {
	home := t.TempDir()
	ini, prefs := filepath.Join(home, "pip.conf"), filepath.Join(home, "Preferences")
	Check(os.WriteFile(ini, []byte("[global]\nproxy = old\n"), 0o600))
	Check(os.WriteFile(prefs, []byte(`{"a":1}`), 0o600))
	p, journal := planner{}, Must(OpenJournal(filepath.Join(home, "state", "journal")))
	p.set(ini, "[global]", "proxy = new", "cert = c")
	p.setPreference(prefs, `{"mode":"pac_script"}`)
	for _, c := range p.changes {
		Check(journal.Apply(t.Context(), c))
	}
	Check(os.WriteFile(ini, []byte("[global]\nproxy=\"new\"\ncert = c\ntimeout = 5\n"), 0o600))
	Check(os.WriteFile(prefs, []byte(strings.Replace(string(Must(os.ReadFile(prefs))), `"a":1`, `"a":2`, 1)), 0o600))
	journal = Must(OpenJournal(journal.path))
	if Must(journal.Undo(t.Context(), 1)) || Must(journal.Undo(t.Context(), 0)) {
		t.Error("a changed file was called exact")
	}
	if got := string(Must(os.ReadFile(ini))) + string(Must(os.ReadFile(prefs))); got != "[global]\nproxy = old\ntimeout = 5\n"+`{"a":2}` || exists(filepath.Dir(journal.path)) {
		t.Errorf("got %q, or the journal is left", got)
	}
}

func TestFailedChangeIsTakenBack(t *testing.T) {
	home := t.TempDir()
	journal := Must(OpenJournal(filepath.Join(home, "state", "journal")))
	err := journal.Apply(t.Context(), Change{Kind: ownFile, Path: filepath.Join(home, "a", "b"), content: []byte("x"), mode: 0o644, Command: []string{filepath.Join(home, "absent")}})
	if left := Must(os.ReadDir(home)); err == nil || len(left) > 0 {
		t.Errorf("got %v, and %v left", err, left)
	}
}

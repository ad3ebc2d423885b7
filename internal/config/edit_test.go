package config

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func editorOf(t *testing.T, content string) Editor {
	folder := t.TempDir()
	Check(os.WriteFile(FileOf(folder), []byte(content), 0o600))
	return Editor{Path: FileOf(folder), Data: folder, Check: (*Settings).Check}
}

// changeOf reads a change such as "add intercept a.example".
func changeOf(line string) Change {
	words := strings.Split(line, " ")
	return Change{Action: map[string]Action{"set": Set, "add": Add, "unset": Unset}[words[0]], Key: words[1], Values: words[2:]}
}

func TestAChangeKeepsTheRestOfTheFile(t *testing.T) {
	const rule = "# ISOs\n[[rule]]\npath = '/'\noffline = true\n"
	const tall = "intercept = [\n  # ours\n  # too\n  'a.example', # first\n  'b.example', # second\n]\n"
	utf16 := func(text string) string {
		return Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
	}
	for _, c := range []struct{ before, change, after string }{
		{"", "set preset packages", "preset = ['packages']\n"},
		{"# mine", "set copies 03", "# mine\ncopies = 3\n"},
		{"  \"copies\"=2  # two\nvia = true", "set copies 3", "  \"copies\"=3  # two\nvia = true"},
		{"# top\n\n" + rule, "set offline yes", "# top\n\noffline = true\n\n" + rule},
		{"via = true # why\n\n" + rule, "set cache-size 1.5 GiB", "via = true # why\ncache-size = '1.5 GiB'\n\n" + rule},
		{rule, "unset offline", rule},
		{"name = '''\n[[rule]]'''\n", "set via off", "name = '''\n[[rule]]'''\nvia = false\n"},
		{"\ufeffcopies = 2\r\nvia = true\r\n", "unset copies", "\ufeffvia = true\r\n"},
		{"copies\u00a0= 2\r\n", "set via on", "copies\u00a0= 2\r\nvia = true\r\n"},
		{"# é\rcopies = 2\r", "set via on", "# é\rcopies = 2\rvia = true\r"},
		{utf16("# é\r\ncopies = 2\r\n"), "set copies 4", utf16("# é\r\ncopies = 4\r\n")},
		{"copies = 2 # two\n", "unset copies", "# two\n"},
		{"copeis = 2\nvia = true\n", "unset copeis", "via = true\n"},
		{"copies = 'many'\n", "set copies 3", "copies = 3\n"},
		{"", "set intercept A.example,b.example a.example", "intercept = ['a.example', 'b.example']\n"},
		{"", `set intercept ["a.example", "b.example"]`, "intercept = ['a.example', 'b.example']\n"},
		{"", "set intercept [a.example, b.example]", "intercept = ['a.example', 'b.example']\n"},
		{"intercept = ['A.example']\n", "add intercept a.example b.example", "intercept = ['A.example', 'b.example']\n"},
		{"intercept = ['A.example']\n", "unset intercept a.example", ""},
		{tall, "add intercept c.example", strings.Replace(tall, "]", "  'c.example',\n]", 1)},
		{tall, "unset intercept b.example", strings.Replace(tall, "'b.example', ", "", 1)},
		{tall, "unset intercept", "# ours\n# too\n# first\n# second\n"},
		{"", "set parent http://me:secret@proxy:3128", "parent = 'http://me:secret@proxy:3128'\n"},
		{"", "set access-log here.log", "access-log = '" + Absolute("here.log") + "'\n"},
	} {
		editor := editorOf(t, c.before)
		_, err := editor.Apply(t.Context(), changeOf(c.change))
		if got := string(Must(os.ReadFile(editor.Path))); err != nil || got != c.after {
			t.Errorf("%s on %q: got %q (%v), want %q", c.change, c.before, got, err, c.after)
		}
	}
}

func TestABadChangeWritesNothing(t *testing.T) {
	for _, c := range []struct{ before, change, want string }{
		{"", "set cachesize 1GiB", `did you mean "cache-size"`},
		{"", "unset secret", `did you mean "secret-file"`},
		{"", "set cache-size lots", "not a size"},
		{"", "set memory 512", "give a unit"},
		{"", "set copies 2 3", "one value"},
		{"", "set copies", "empty"},
		{"", "set name a\nb", "line break"},
		{"", "add copies 3", "not a list"},
		{"", "set listen 0.0.0.0:8000", "allow"},
		{"listen = ':8000'\nallow = ['10.0.0.0/8']\n", "unset allow", "allow"},
		{"intercept = ['a.example']\n", "unset intercept a.exampel", `did you mean "a.example"`},
		{"via = \n", "set copies 3", "dcc.toml:1: "},
		{"[[rule]]\npath = '('\n", "set copies 3", "dcc.toml:2: rule 1"},
		{"# \xff\n", "set copies 3", "not UTF-8"},
	} {
		editor := editorOf(t, c.before)
		_, err := editor.Apply(t.Context(), changeOf(c.change))
		if got := string(Must(os.ReadFile(editor.Path))); err == nil || !strings.Contains(err.Error(), c.want) || got != c.before {
			t.Errorf("%s on %q: got %q and %v, want %s", c.change, c.before, got, err, c.want)
		}
	}
}

func TestConcurrentChangesThroughALinkAreAllKept(t *testing.T) {
	direct := editorOf(t, "")
	Check(os.Chmod(direct.Path, 0o640))
	linked := direct
	linked.Path = filepath.Join(t.TempDir(), "link.toml")
	Need(t, "links", os.Symlink(direct.Path, linked.Path))
	var changes sync.WaitGroup
	for i := range 10 {
		changes.Go(func() {
			Must([]Editor{direct, linked}[i%2].Apply(t.Context(), changeOf(fmt.Sprintf("add intercept host%d.example", i))))
		})
	}
	changes.Wait()
	if content := string(Must(os.ReadFile(direct.Path))); strings.Count(content, ".example") != 10 {
		t.Errorf("got %s", content)
	}
	if _, err := os.Readlink(linked.Path); err != nil {
		t.Error(err)
	}
	if mode := Must(os.Stat(direct.Path)).Mode(); mode != 0o640 && runtime.GOOS != "windows" {
		t.Errorf("the mode is %v", mode)
	}
}

// FuzzDocument checks that a change to a file that is right gives the new value, and keeps the rest of its meaning.
func FuzzDocument(f *testing.F) {
	f.Add("intercept = [ # a\n'a.example'] # b\r\ncopies = 3\n[[rule]]\npath = '/'")
	f.Add("\ufeffrule = [{path = '/'}]\r# end\x1a")
	f.Fuzz(func(t *testing.T, content string) {
		editor := Editor{Path: "dcc.toml", Data: "data"}
		next, err := editor.rewrite([]byte(content), changeOf("set intercept new.example"))
		before, oldErr := editor.load([]byte(content))
		if err != nil || oldErr != nil {
			return
		}
		after, err := editor.load(next)
		if err != nil {
			return // Apply refuses it.
		}
		changed := strings.Join(differences(before.listing, after.listing), " ")
		if after.Listing().Value("intercept") != "new.example" || changed != "intercept" && changed != "" || before.Listing().Rules != after.Listing().Rules {
			t.Errorf("%q became %q", content, next)
		}
	})
}

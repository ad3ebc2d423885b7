package config

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestOnlyLossesAreGone(t *testing.T) {
	const noFile = "none"
	// A run has a file and flags, which are written as name=value.
	type run struct{ file, flags string }
	for name, c := range map[string]struct {
		last, next run
		want       string
	}{
		"a flag":               {run{noFile, "preset=packages"}, run{noFile, ""}, "preset[packages]"},
		"one-time flags":       {run{noFile, "join=dcc1-x debug=true"}, run{noFile, ""}, ""},
		"a default":            {run{noFile, "copies=2"}, run{noFile, ""}, ""},
		"another flag":         {run{noFile, "copies=3"}, run{noFile, "copies=4"}, ""},
		"kept since":           {run{noFile, "copies=3"}, run{"copies = 3", ""}, ""},
		"changed since":        {run{noFile, "copies=3"}, run{"copies = 4", ""}, ""},
		"over the file":        {run{"copies = 4", "copies=3"}, run{"copies = 4", ""}, "copies[3]"},
		"a part of a list":     {run{noFile, "intercept=a.test"}, run{"intercept = ['b.test']", ""}, "intercept[b.test a.test]"},
		"taken out of a file":  {run{"copies = 3", ""}, run{"", ""}, ""},
		"the file was deleted": {run{"copies = 3", ""}, run{noFile, ""}, "copies[3]"},
	} {
		data := t.TempDir()
		start := func(r run, written time.Time) *Settings {
			_ = os.Remove(FileOf(data))
			if r.file != noFile {
				Check(os.WriteFile(FileOf(data), []byte(r.file), 0o600))
				Check(os.Chtimes(FileOf(data), written, written))
			}
			flags := map[string][]string{"data": {data}}
			for flag := range strings.FieldsSeq(r.flags) {
				key, value, _ := strings.Cut(flag, "=")
				flags[key] = []string{value}
			}
			return Must(Load(func(key string) []string { return flags[key] }, func(string) string { return "" }))
		}
		written := time.Now().Add(-time.Hour)
		Check(SaveLastRun(start(c.last, written)))
		if c.next.file != c.last.file {
			written = time.Now().Add(time.Hour)
		}
		got := ""
		for _, setting := range LoadLastRun(data).Gone(start(c.next, written)) {
			got += setting.Name + fmt.Sprint(setting.Values)
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

package dashboard

import (
	"encoding/json"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestDirectRules(t *testing.T) {
	for entry, want := range map[string]directRule{
		".Lab.test":             {Host: "lab.test"},
		"https://*.lab.test:81": {Scheme: "https", Host: "*.lab.test", Port: "81"},
		"10.1.2.3/12":           {Host: "10.0.0.0", Mask: "255.240.0.0"},
		"fd00::/8":              {Prefix: "fd00::/8"},
		"FD00:0::1":             {Host: "fd00::1"},
		"[fd00::1]:81":          {Host: "fd00::1", Port: "81"},
		"<local>":               {},
		".":                     {},
		`"];alert(1)//`:         {},
	} {
		got, ok := parseDirectRule(entry)
		if got != want || ok != (want != directRule{}) {
			t.Errorf("%s gave %+v and %t, want %+v", entry, got, ok, want)
		}
	}
}

func FuzzParseDirectRule(f *testing.F) {
	f.Add("https://*.lab.test:81")
	f.Add(`fe80::1%"`)
	f.Fuzz(func(t *testing.T, entry string) {
		rule, ok := parseDirectRule(entry)
		encoded := string(Must(json.Marshal(rule)))
		if strings.Contains(encoded, `\`) || ok && rule.Host == "" && rule.Prefix == "" {
			t.Errorf("%q gave %s", entry, encoded)
		}
	})
}

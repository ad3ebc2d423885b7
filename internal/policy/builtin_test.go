package policy

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/pelletier/go-toml/v2"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestPrintedRulesAreTheRulesInOrder(t *testing.T) {
	var printed struct {
		Rules []Rule `toml:"rule"`
	}
	Check(toml.NewDecoder(strings.NewReader(Builtin())).DisallowUnknownFields().Decode(&printed))
	var inUse []Rule
	names := map[string]bool{}
	for _, r := range Must(New(nil)).rules {
		if r.Name == "" || names[r.Name] {
			t.Errorf("the name %q is empty or taken", r.Name)
		}
		names[r.Name] = true
		inUse = append(inUse, r.Rule)
	}
	if !reflect.DeepEqual(printed.Rules, inUse) {
		t.Error("the printed rules are not those in use")
	}
	if got := len(Must(New(printed.Rules)).rules); got != len(inUse) {
		t.Errorf("as a config file they make %d rules, want %d", got, len(inUse))
	}
}

func TestReleasedNamesStillReplaceTheirRules(t *testing.T) {
	hex := strings.Repeat("ab", 32)
	for name, subject := range map[string]Subject{
		"apt-by-hash":       {Path: "/by-hash/SHA256/" + hex},
		"pip-metadata":      {Path: "/packages/a/a-1.0.whl.metadata"},
		"pip-by-hash":       {Path: "/packages/ab/ab/" + hex[4:] + "/a.egg"},
		"oci-signed-blob":   {Host: "cdn01.quay.io", Path: "/sha256/ab/" + hex},
		"oci-blob":          {Path: "/v2/a/blobs/sha256:" + hex},
		"apt-package":       {Host: "deb.debian.org", Path: "/a_1_all.deb"},
		"pip-package":       {Path: "/a-1.0-py3-none-any.whl"},
		"npm-package":       {Path: "/a/-/a-1.0.0.tgz"},
		"go-module":         {Path: "/a/@v/v1.0.0.zip"},
		"apt-index":         {Path: "/InRelease"},
		"pip-index":         {Host: "pypi.org", Path: "/simple/a/"},
		"go-index":          {Path: "/a/@v/list"},
		"oci-index":         {Path: "/v2/a/manifests/latest"},
		"npm-index":         {Path: "/a", Agent: "npm/10"},
		"npm-index-by-type": {Path: "/a", ContentType: "application/json"},
	} {
		if got := Must(New(nil)).Match(subject).Rules; !slices.Contains(got, name) {
			t.Errorf("%v matches %q, and not %s", subject, got, name)
		}
		without := Must(New([]Rule{{Name: name, Disabled: true}})).Match(subject)
		if without.summary() != "" || without.NoHeuristic {
			t.Errorf("with %s disabled, %q take its place", name, without.Rules)
		}
	}
}

func TestOrdinaryPagesMatchNoRule(t *testing.T) {
	p := Must(New(nil))
	for _, path := range []string{"/", "/en/us/about", "/info/contact", "/summary", "/versions", "/config", "/v2/", "/app/release-1.0.apk"} {
		if got := p.Match(Subject{Host: "www.example.org", Path: path, ContentType: "text/html", Agent: "Mozilla/5.0"}).Rules; got != nil {
			t.Errorf("%s matches %q", path, got)
		}
	}
}

func TestMistakesInAnEcosystemAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		`hots = ["a.example"]`:            "hots",
		`hosts = "a.example"`:             "hosts",
		`rule = [{name = "a", path="/"}]`: "[[rule]]",
	} {
		_, err := readEcosystems(fstest.MapFS{"ecosystems/new.toml": {Data: []byte(text)}})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "new.toml") {
			t.Errorf("%s gives the error %v", text, err)
		}
	}
}

func FuzzEcosystem(f *testing.F) {
	f.Add("title = 'a'\n[[rule]]\npath = '/'\n[[sample]]\n")
	f.Fuzz(func(t *testing.T, text string) {
		if e, err := parseEcosystem(text); err == nil && len(e.ruleTexts) != len(e.Rules) {
			t.Errorf("%d rules have %d texts", len(e.Rules), len(e.ruleTexts))
		}
	})
}

func TestNoIndexRuleHidesWhatAnotherVariesOn(t *testing.T) {
	p := Must(New(nil))
	for _, name := range []string{"quick.db", "my.files", "Release", "metalink", "index.yaml", "data.pkg", "notices.json", "channel-rust-x", "a/1.0.0-SNAPSHOT.1"} {
		for _, s := range []Subject{
			{Host: "registry.npmjs.org"},
			{Host: "npm.lab.example", Agent: "npm/10.9.0"},
			{Host: "npm.lab.example", ContentType: "application/json"},
		} {
			s.Path = "/" + name
			v := p.Match(s)
			if !slices.Equal(v.Vary, []string{"Accept"}) || v.Lifetime == nil || *v.Lifetime != 0 {
				t.Errorf("for %+v the rules %q give the lifetime %v, and vary on %q", s, v.Rules, v.Lifetime, v.Vary)
			}
		}
	}
}

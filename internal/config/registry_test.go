package config

import (
	"os"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestRegistriesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"Registry.Lab": "registry.lab", "registry.lab:5000/": "registry.lab:5000", "https://registry.lab:443/v2/": "registry.lab",
		"HTTP://box:80": "http://box", "http://10.0.0.1:5000": "http://10.0.0.1:5000", "[fd00::1]:5000": "[fd00::1]:5000",
	} {
		var r Registry
		err := r.UnmarshalText([]byte(text))
		if err != nil || r.String() != want {
			t.Errorf("%q gives %q, %v", text, r, err)
		}
	}
	for _, text := range []string{"", "*.lab", "*", "box/team/app", "box:0", "box:70000", "docker://box", "box?a", "b\xe1x", "user:hunter2@box"} {
		err := new(Registry).UnmarshalText([]byte(text))
		if err == nil || !strings.Contains(err.Error(), "registry.example.org:5000") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestPublicRegistriesAreMirroredWithoutThePreset(t *testing.T) {
	names := Must(load(t, "registry = ['http://box:5000', 'quay.io']", nil, nil)).RegistryNames()
	if !slices.Contains(names, "docker.io") || len(names) != len(PublicRegistries())+1 || names[len(names)-1] != "box:5000" {
		t.Errorf("got %v", names)
	}
}

func FuzzRegistry(f *testing.F) {
	f.Add("http://[::1]:5000/v2/")
	f.Fuzz(func(t *testing.T, text string) {
		var r, again Registry
		if r.UnmarshalText([]byte(text)) != nil {
			return
		}
		err := again.UnmarshalText([]byte(r.String()))
		if err != nil || again != r {
			t.Errorf("%q gives %q, and that gives %q, %v", text, r, again, err)
		}
	})
}

func TestReloadTakesUpRegistries(t *testing.T) {
	s := Must(load(t, "", nil, nil))
	Check(os.WriteFile(s.File, []byte("registry = ['box:5000']"), 0o600))
	next, needRestart, err := s.Reload()
	if err != nil || len(needRestart) > 0 || !slices.Contains(next.RegistryNames(), "box:5000") {
		t.Errorf("got %v, and %v need a restart", err, needRestart)
	}
}

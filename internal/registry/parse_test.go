package registry

import (
	"fmt"
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/policy"
)

func TestChallengesAsRegistriesWriteThem(t *testing.T) {
	for field, want := range map[string]challenge{
		`Bearer realm="https://a/token",service="s",scope="repository:a/b:pull,push"`: {"https://a/token", "s", "repository:a/b:pull,push"},
		`Basic realm="no", bearer Realm = https://a/t?x=1 , service=s`:                {"https://a/t?x=1", "s", ""},
		`Bearer error="a \"realm=no\"", realm="/t", Basic realm="no"`:                 {"/t", "", ""},
		"Negotiate\nBearer realm=\"/t\"":                                              {"/t", "", ""},
		`Basic realm="Bearer realm=no"`:                                               {},
		`Bearer`:                                                                      {},
	} {
		got, ok := parseChallenge(strings.Split(field, "\n"))
		if got != want || ok != (want.realm != "") {
			t.Errorf("%s gives %+v", field, got)
		}
	}
}

func FuzzChallenge(f *testing.F) {
	f.Add(`https://a/"b\`, `Basic realm="x"`)
	f.Fuzz(func(t *testing.T, realm, rest string) {
		parseChallenge([]string{realm, rest})
		if realm == "" || strings.ContainsFunc(realm, func(r rune) bool { return r < ' ' || r > '~' }) {
			return
		}
		got, _ := parseChallenge([]string{fmt.Sprintf("Bearer realm=%q", realm), "Basic " + rest})
		if got.realm != realm && !strings.HasPrefix(strings.TrimSpace(rest), "=") {
			t.Errorf("the realm is %q, want %q", got.realm, realm)
		}
	})
}

func FuzzReference(f *testing.F) {
	f.Add("/v2/a/manifests/blobs/sha256:"+strings.Repeat("0", 64), "")
	f.Add("/v2/a.b_1/c/tags/list", "n=1&x=2")
	f.Add("/v2/a/../manifests/latest", "")
	f.Fuzz(func(t *testing.T, asked, query string) {
		ref, ok := parseReference(&url.URL{Path: asked, RawQuery: query})
		if !ok {
			return
		}
		target := remote{scheme: "https", host: "a"}.urlOf(ref)
		again, _ := parseReference(target)
		if target.EscapedPath() != asked || path.Clean(asked) != asked || again != ref {
			t.Errorf("%q becomes %s", asked, target)
		}
	})
}

func FuzzResolve(f *testing.F) {
	f.Add("https://registry.example@other.example/")
	f.Add("//a.store.example/blob")
	from := remote{scheme: "https", host: "registry.example", helpers: policy.Hosts{"*.store.example"}}
	f.Fuzz(func(t *testing.T, location string) {
		target, err := from.resolve(from.urlOf(reference{repository: "a", tag: "b"}), location)
		if err != nil {
			return
		}
		host := strings.TrimSuffix(strings.ToLower(target.Hostname()), ".")
		isNamed := host == "registry.example" || strings.HasSuffix(host, ".store.example")
		if !isNamed || target.Scheme != "https" || target.User != nil || target.Port() != "" && target.Port() != "443" {
			t.Errorf("%q leads to %s", location, target)
		}
	})
}

func TestRegistryAndRepositoryOfEachClient(t *testing.T) {
	for _, c := range []struct{ namespace, name, want string }{
		{"", "alpine", "docker.io alpine"},
		{"", "team_1/app", "docker.io team_1/app"},
		{"", "app.js", "docker.io app.js"},
		{"", "quay.io/team/app", "quay.io team/app"},
		{"", "box_5000/app", "box:5000 app"},
		{"", "10.0.0.1_5000/app", "10.0.0.1:5000 app"},
		{"quay.io", "a.b/app", "quay.io a.b/app"},
	} {
		registry, repository := splitName(c.namespace, c.name)
		if got := registry + " " + repository; got != c.want {
			t.Errorf("%+v gives %s", c, got)
		}
	}
}

package policy

import (
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func (v Verdict) summary() (text string) {
	switch {
	case v.NewHash != nil && v.Immutable:
		text = "hash"
	case v.Lifetime != nil:
		text = v.Lifetime.String()
	}
	return strings.TrimSpace(text + " " + strings.Join(v.Vary, ""))
}

func TestBuiltinRules(t *testing.T) {
	const index, day = "0s", "24h0m0s"
	hex := strings.Repeat("ab", 32)
	p := Must(New(nil))
	for path, want := range map[string]string{
		"/debian/dists/stable/InRelease": index, "/flat/./Packages.xz": index, "/dists/a/main/i18n/Translation-en.bz2": index,
		"/debian/pool/main/h/hello/hello_2.10-3_amd64.deb": day, "/dists/a/main/by-hash/SHA256/" + hex: "hash",
		"/simple/requests/": "0s Accept", "/root/pypi/+simple/zope.interface/": "0s Accept", "/pypi/requests/json": "0s Accept",
		"/packages/ab/ab/" + hex[4:] + "/a-1.0-py3-none-any.whl": "hash", "/packages/ab/ab/" + hex[4:] + "/a-1.0-py3-none-any.whl.metadata": day,
		"/simple/a/a-1.0-py3-none-any.whl": day, "/@scope/a/-/a-1.2.3-rc.1.tgz": day,
		"/a.org/b/@v/list": index, "/a.org/b/@latest": index, "/a.org/b/@v/main.info": index, "/a.org/b/@v/v1.2.3.zip": "720h0m0s",
		"/v2/a/b/blobs/sha256:" + hex: "hash", "/v2/a/b/manifests/latest": "0s Accept",
		"/": "", "/index.html": "", "/simple/logo.png": "", "/download/app_latest.deb.html": "", "/download/app_current_amd64.deb": "", "/v2/a/blobs/uploads/1": "",
	} {
		if got := p.Match(Subject{Host: "any.example", Path: path}).summary(); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func TestUserRulesComeFirstAndReplaceByName(t *testing.T) {
	p := Must(New([]Rule{{Name: "go-index", Disabled: true}, {Host: []string{"*.lab.example"}, Path: "Release$", Lifetime: "1m"}}))
	for subject, want := range map[Subject]string{
		{Path: "/a/@v/list"}: "", {Host: "apt.LAB.example.", Path: "/Release"}: "1m0s", {Host: "evillab.example", Path: "/Release"}: "0s",
	} {
		if got := p.Match(subject).summary(); got != want {
			t.Errorf("%v: got %q, want %q", subject, got, want)
		}
	}
}

func TestSignaturesLeaveTheKeyOnlyOnKnownHosts(t *testing.T) {
	p, path := Must(New(nil)), "/registry-v2/docker/registry/v2/blobs/sha256/ab/"+strings.Repeat("ab", 32)+"/data"
	const query = "X-Amz-Signature=1&part=2&x-amz-date=3"
	if got, stripped := p.Unsigned("production.cloudflare.docker.com", path, query); got != "part=2" || !stripped {
		t.Errorf("got %q", got)
	}
	if got, stripped := p.Unsigned("other.example", path, query); got != query || stripped || !IsSigned(got) || IsSigned("part=2") {
		t.Errorf("got %q", got)
	}
}

func FuzzHosts(f *testing.F) {
	for _, seed := range []string{"*.Example.org.", "[::1]", "bücher.example", "a:443"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, pattern string) {
		IsSigned(pattern)
		if hosts, err := ParseHosts([]string{pattern}); err == nil && !hosts.Match(strings.Replace(hosts[0], "*", "a", 1)) {
			t.Errorf("%q does not match itself", hosts)
		}
	})
}

func TestFollowOfflineAndLoginsAreTopicsOfTheirOwn(t *testing.T) {
	no, yes := false, true
	large := Subject{Host: "proxy.golang.org", Path: "/a/@v/v1.0.0.zip"}
	type outcome struct{ follows, offline, logins, lives bool }
	for name, c := range map[string]struct {
		rule Rule
		want outcome
	}{
		"accuracy":        {Rule{Accuracy: new(0.9)}, outcome{follows: true, offline: true, lives: true}},
		"lifetime":        {Rule{Lifetime: "0s"}, outcome{follows: true, offline: true}},
		"follow":          {Rule{Follow: []string{}}, outcome{offline: true, lives: true}},
		"offline":         {Rule{Offline: &no}, outcome{follows: true, lives: true}},
		"logins":          {Rule{Logins: &yes}, outcome{follows: true, offline: true, logins: true, lives: true}},
		"sequential":      {Rule{Upkeep: Upkeep{Coherence: "strict"}}, outcome{follows: true, lives: true}},
		"only conditions": {Rule{}, outcome{}},
	} {
		c.rule.Host = []string{large.Host}
		v := Must(New([]Rule{c.rule})).Match(large)
		got := outcome{v.Follow.Match("storage.googleapis.com"), v.Offline, v.Logins, v.Lifetime != nil && *v.Lifetime > 0}
		if got != c.want {
			t.Errorf("a rule with %s gives %+v, want %+v", name, got, c.want)
		}
	}
}

func TestFollowAndLoginsNeedTheirHosts(t *testing.T) {
	for want, r := range map[string]Rule{
		"logins stores private": {Host: []string{"*"}, Logins: new(true)},
		"host that redirects":   {Path: "/", Follow: []string{"a.example"}},
		"follow: \"https://":    {Host: []string{"a.example"}, Follow: []string{"https://b.example/"}},
	} {
		if _, err := New([]Rule{r}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error %v does not say %q", err, want)
		}
	}
}

func TestSitesShareOnlyThePathsNamedForThem(t *testing.T) {
	p := Must(New([]Rule{
		{Host: []string{"pypi.org"}, Path: "^/static/", Lifetime: "1h"},
		{Host: []string{"pypi.org"}, Lifetime: "1h"},
		{Host: []string{"*"}, Path: "/", Lifetime: "1h"},
		{Path: "/", Lifetime: "1h"},
	}))
	for target, want := range map[string]bool{
		"pypi.org/simple/a/": true, "pypi.org/static/a.css": true, "other.example/account/": true,
		"pypi.org/account/": false, "PyPI.org./account/": false, "pypi.org/account/a_1_all.deb": false,
		"pypi.org/static/../account/": false, "pypi.org/static/%2E%2e/account/": false, `pypi.org/static/a\b`: false,
	} {
		host, path, _ := strings.Cut(target, "/")
		if got := p.Shares(host, "/"+path); got != want {
			t.Errorf("%s is shared: %v", target, got)
		}
	}
}

func TestPOMThatStartsWithALicenceIsNoWebPage(t *testing.T) {
	for start, want := range map[string]Pages{
		"<!-- Licensed to all -->\n<project>": PagesExpected, "<?xml version=\"1.0\"?>": PagesExpected,
		"<!-- portal -->\n<HTML>": PagesRefused, "<!DOCTYPE html>": PagesRefused,
	} {
		got := PagesRefused.JudgeReply("/a/1.0/a-1.0.pom", http.Header{"Content-Type": {"text/xml"}}, -1, func() []byte { return []byte(start) })
		if got != want {
			t.Errorf("%q gives %v, want %v", start, got, want)
		}
	}
}

func TestPackagesWithoutAVersionGetNoLifetime(t *testing.T) {
	p := Must(New(nil))
	for _, path := range []string{"/epel-release-latest-9.noarch.rpm", "/lab-keyring.pkg.tar.zst", "/lastBuild/artifact/tool.jar", "/tool-latest.gem"} {
		if got := p.Match(Subject{Path: path}); got.Lifetime != nil || got.Offline {
			t.Errorf("%s matches %q", path, got.Rules)
		}
	}
}

func TestEmptyListsSurvivePrinting(t *testing.T) {
	for _, want := range []Rule{{Path: "/"}, {Path: "/", Follow: []string{}, Vary: []string{}, Signature: []string{}, Prefetch: []string{}}} {
		var got Rule
		text := Must(toml.Marshal(want))
		Check(toml.Unmarshal(text, &got))
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%#v is printed as %s", want, text)
		}
	}
}

func TestBuiltinAliasesShareOnlyPackages(t *testing.T) {
	p := Must(New(nil))
	for target, want := range map[string]string{
		"registry.yarnpkg.com/a/-/a-1.0.0.tgz":            "https://registry.npmjs.org/a/-/a-1.0.0.tgz",
		"repo1.maven.org/maven2/a/1.0/a-1.0.jar":          "https://repo.maven.apache.org/maven2/a/1.0/a-1.0.jar",
		"index.rubygems.org/gems/a-1.0.gem":               "https://rubygems.org/gems/a-1.0.gem",
		"registry.yarnpkg.com/a":                          "",
		"repo1.maven.org/maven2/a-1.x/maven-metadata.xml": "",
		"index.rubygems.org/info/a":                       "",
		"registry.yarnpkg.com.example/a/-/a-1.0.0.tgz":    "",
	} {
		host, path, _ := strings.Cut(target, "/")
		if got := p.Fold("https", host, "/"+path); got != want {
			t.Errorf("%s is folded to %q, want %q", target, got, want)
		}
	}
}

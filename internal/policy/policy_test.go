package policy

import (
	"slices"
	"strings"
	"testing"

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

func FuzzNeedlesLoseNoMatch(f *testing.F) {
	f.Add(`/(a|bc)+\.(?i:d)x?$`, "/bc.D")
	f.Fuzz(func(t *testing.T, pattern, path string) {
		if p, err := New([]Rule{{Path: pattern, Vary: []string{"Mine"}}}); err == nil {
			if matched := slices.Contains(p.Match(Subject{Path: path}).Vary, "Mine"); matched != p.rules[0].path.MatchString(path) {
				t.Errorf("needles %q gave %v", p.rules[0].needles, matched)
			}
		}
	})
}

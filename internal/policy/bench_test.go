package policy

import (
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var benchSubjects = []struct {
	name string
	Subject
}{
	{"page", Subject{Host: "www.example.org", Path: "/assets/2026/11/application-5f3a9c1e.min.js", ContentType: "text/javascript"}},
	{"deb", Subject{Host: "archive.ubuntu.com", Path: "/ubuntu/pool/main/h/hello/hello_2.10-3build1_amd64.deb"}},
	{"wheel", Subject{Host: "files.pythonhosted.org", Path: "/packages/ab/ab/" + strings.Repeat("ab", 30) + "/requests-2.32.5-py3-none-any.whl"}},
	{"tarball", Subject{Host: "registry.npmjs.org", Path: "/left-pad/-/left-pad-1.3.0.tgz"}},
}

func benchEach(b *testing.B, ask func(*Policy, Subject)) {
	p := Must(New(nil))
	for _, s := range benchSubjects {
		s.Scheme, s.Authority, s.Agent = "https", s.Host, "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
		b.Run(s.name, func(b *testing.B) {
			for b.Loop() {
				ask(p, s.Subject)
			}
		})
	}
}

func BenchmarkMatch(b *testing.B) { benchEach(b, func(p *Policy, s Subject) { p.Match(s) }) }

func BenchmarkMayNameHash(b *testing.B) {
	benchEach(b, func(p *Policy, s Subject) { p.MayNameHash(s.Path) })
}

func BenchmarkFold(b *testing.B) {
	benchEach(b, func(p *Policy, s Subject) { p.Fold(s.Scheme, s.Host, s.Path) })
}

func BenchmarkShares(b *testing.B) {
	benchEach(b, func(p *Policy, s Subject) { p.Shares(s.Host, s.Path) })
}

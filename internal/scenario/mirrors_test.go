package scenario

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/httpcache"
	"github.com/dcc-cache/dcc/internal/policy"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const deb = "pool/main/a_1.0_all.deb"

// byHost answers with the host's name, or 404 at those that lack the file.
func byHost(lacking string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Host == lacking {
			answering(404, forAnHour)(w, r)
		} else {
			document(r.Host, forAnHour, `Etag: "`+r.Host+`"`, "Last-Modified: "+date(-time.Hour))(w, r)
		}
	}
}

func TestEquivalentMirrorsShareFilesButNotIndexes(t *testing.T) {
	inLabWith(t, options{rules: []policy.Rule{{Origin: "http://origin.test/debian", Aliases: []string{"http://ftp.*.test/pub/debian/"}}}}, func(l *lab) {
		const ahead, behind = "http://ftp.de.test/pub/debian/", "http://ftp.fr.test/pub/debian/"
		l.handle("*", byHost("ftp.fr.test"))
		l.get(1, behind+deb).is(404, "", "fwd=uri-miss")
		l.get(2, ahead+deb).is(200, "ftp.de.test", stored)
		l.get(3, "/debian/"+deb).is(200, "ftp.de.test", peerHit)
		l.get(3, behind+deb).is(200, "ftp.de.test", localHit)
		l.get(3, "http://ftp.de.example/pub/debian/"+deb).is(200, "ftp.de.example", stored)
		for _, index := range []string{"dists/a/InRelease", "dists/a/main/binary-all/Packages.xz", "README"} {
			l.get(1, ahead+index).is(200, "ftp.de.test", stored)
			l.get(2, "/debian/"+index).is(200, "origin.test", stored)
		}
	})
}

func TestFileThatWasStoredBeforeItsHostBecameAnAliasIsFoundAndPurged(t *testing.T) {
	rules := []policy.Rule{{Origin: "http://origin.test/", Aliases: []string{"http://alias.test/"}}}
	inLabWith(t, options{rules: rules}, func(l *lab) {
		const tarball = "http://alias.test/left/-/left-1.0.0.tgz"
		l.plant(1, tarball, "old", httpcache.Stored{Status: 200, Lifetime: time.Hour, Fields: "Etag: \"1\"\r\n"})
		l.settle()
		l.serve("*", "new", `Etag: "2"`, forAnHour)
		l.get(1, tarball).is(200, "old", localHit)
		l.get(2, tarball).is(200, "old", peerHit)
		Must(l.node(3).Manager.Purge(l.Context(), tarball, false))
		l.get(1, tarball).is(200, "new", stored)
	})
}

func TestMirrorProvidesUnderTheOriginalURL(t *testing.T) {
	inLabWith(t, options{rules: []policy.Rule{{Origin: "http://origin.test/debian/", Mirrors: []string{"http://mirror.test/m/"}}}}, func(l *lab) {
		l.handle("*", byHost(""))
		l.handle("/m/new.deb", byHost("mirror.test"))
		l.handle("/m/dists/a/Packages.xz", byHost("mirror.test"))
		l.get(1, "/debian/"+deb, "Referer: private").is(200, "mirror.test", stored+"; detail=mirror")
		l.get(2, "/debian/"+deb).is(200, "mirror.test", peerHit)
		l.get(1, "/debian/new.deb").is(200, "origin.test", stored)
		l.get(1, "/debian/mine", "Authorization: secret").is(200, "origin.test", "fwd=")
		l.get(1, "/debian/../other").is(200, "origin.test", stored)
		if l.seen("/m/" + deb)[0].Header["Referer"] != nil {
			l.Error("the mirror saw the client's fields")
		}
		// The parts of an index all come from the mirror, or all from the origin.
		l.get(1, "/debian/dists/a/InRelease").is(200, "mirror.test", stored)
		l.get(1, "/debian/dists/a/Packages.xz").is(404, "", "fwd=")
		l.handle("/m/dists/a/InRelease", after(time.Minute, byHost("")))
		l.get(1, "/debian/dists/a/InRelease").is(200, "origin.test", "fwd=stale")
		l.get(1, "/debian/dists/a/Packages.xz").is(200, "origin.test", "fwd=stale")
	})
}

func TestFolderProvidesAndLetsNothingElseOut(t *testing.T) {
	top := t.TempDir()
	folder := filepath.Join(top, "mirror")
	Check(os.MkdirAll(filepath.Join(folder, "a b"), 0o700))
	Check(os.WriteFile(filepath.Join(folder, "a b", "index.html"), []byte("0123456789"), 0o600))
	Check(os.WriteFile(filepath.Join(top, "secret"), []byte("secret"), 0o600))
	_ = os.Symlink("../secret", filepath.Join(folder, "link")) // not on every system
	inLabWith(t, options{rules: []policy.Rule{{Origin: site, Mirrors: []string{folder}}}}, func(l *lab) {
		l.serve("*", "origin")
		l.get(1, "/a%20b/", "Range: bytes=7-8").is(206, "78", "fwd=uri-miss; stored; detail=mirror")
		l.get(1, "/a%20b/").is(200, "0123456789", "fwd=partial; stored").has("Content-Type", "text/html; charset=utf-8")
		l.get(2, "/a%20b/", "Cache-Control: no-cache").is(200, "0123456789", "fwd=")
		for _, path := range []string{"/missing", "/../secret", "/%2e%2e/secret", "/..%2fsecret", "/link", "/a%20b", "/a%20b/?q"} {
			l.get(1, path).is(200, "origin", "fwd=")
		}
		l.wantFetches("/a b/", 1)
	})
}

var mirrored = []policy.Rule{{Origin: "http://origin.test/debian/", Mirrors: []string{"http://mirror.test/m/"}}}

func TestIndexStaysWithItsMirror(t *testing.T) {
	inLabWith(t, options{rules: mirrored}, func(l *lab) {
		l.handle("*", byHost(""))
		l.handle("/m/bad.deb", answering(500))
		l.get(1, "/debian/dists/a/InRelease").is(200, "mirror.test", "")
		l.get(1, "/debian/bad.deb").is(200, "origin.test", "")
		l.get(1, "/debian/dists/a/Packages.xz").is(200, "mirror.test", "")
	})
	inSites(t, options{}, func(l *lab) {
		l.node(2).Manager.SetPolicy(Must(policy.New(mirrored)))
		l.handle("*", after(100*time.Millisecond, byHost("")))
		l.get(4, "/debian/dists/a/InRelease").is(200, "origin.test", "")
		l.settle()
		l.get(2, "/debian/dists/a/InRelease").is(200, "mirror.test", "")
	})
}

func TestPurgeOfAnAliasReachesTheFilesThatItShares(t *testing.T) {
	const alias = "http://ftp.de.test/pub/debian/"
	for _, prefix := range []string{alias, alias + "pool/", "http://ftp.de.test/"} {
		inLabWith(t, options{rules: []policy.Rule{{Origin: "http://origin.test/debian", Aliases: []string{"http://ftp.*.test/pub/debian/"}}}}, func(l *lab) {
			l.serve("*", "old", forAnHour)
			l.get(1, alias+deb)
			l.serve("*", "new", forAnHour)
			l.purge(1, prefix, true, 1, 2, 3)
			l.get(1, alias+deb).is(200, "new", "")
		})
	}
}

package scenario

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// Two mirrors, each with its own host and prefix.
const (
	firstMirror  = site + "/first/"
	secondMirror = otherSite + "/pub/second/"
)

// A repositoryFile has a path from its repository's root.
type repositoryFile struct{ path, body string }

// A repositoryLayout is one kind of repository, with one package.
type repositoryLayout struct {
	packagePath string
	// indexes returns the indexes for a package, in the order in which a client asks for them.
	indexes func(pack repositoryFile) []repositoryFile
}

var (
	aptLayout = repositoryLayout{"pool/main/g/g%2b%2b_1_amd64.deb", func(pack repositoryFile) []repositoryFile {
		return aptSuite("stable", gzipOf(aptPackages(pack)))
	}}
	pacmanLayout = repositoryLayout{"a-1-1-any.pkg.tar.zst", pacmanIndexes}

	repositoryLayouts = map[string]repositoryLayout{
		"apt": aptLayout,
		"apt by hash": {aptLayout.packagePath, func(pack repositoryFile) []repositoryFile {
			indexes := aptLayout.indexes(pack)
			indexes[1].path = "dists/stable/main/binary-amd64/by-hash/SHA256/" + hexSumOf(indexes[1].body)
			return indexes
		}},
		"flat apt": {"./amd64/a_1_amd64.deb", func(pack repositoryFile) []repositoryFile {
			return []repositoryFile{{"./Packages", aptPackages(pack)}}
		}},
		"rpm":    {"Packages/a/a-1-1.noarch.rpm", rpmIndexes},
		"pacman": pacmanLayout,
		"conda": {"a-1-0.conda", func(pack repositoryFile) []repositoryFile {
			text := fmt.Sprintf(`{"packages.conda": {%q: {"sha256": %q, "size": %d}}}`, pack.path, hexSumOf(pack.body), len(pack.body))
			return []repositoryFile{{"repodata.json", text}}
		}},
	}
)

func hexSumOf(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

func gzipOf(text string) string {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	Must(io.WriteString(w, text))
	Check(w.Close())
	return buf.String()
}

func aptPackages(pack repositoryFile) string {
	return fmt.Sprintf("Package: a\nFilename: %s\nSize: %d\nSHA256: %s\n\n", strings.ReplaceAll(pack.path, "%2b", "+"), len(pack.body), hexSumOf(pack.body))
}

func aptSuite(suite, packages string) []repositoryFile {
	const name = "main/binary-amd64/Packages.gz"
	release := fmt.Sprintf("Suite: %s\nSHA256:\n %s %d %s\n", suite, hexSumOf(packages), len(packages), name)
	return []repositoryFile{{"dists/" + suite + "/InRelease", release}, {"dists/" + suite + "/" + name, packages}}
}

func rpmIndexes(pack repositoryFile) []repositoryFile {
	primary := gzipOf(fmt.Sprintf(`<metadata><package><checksum type="sha256">%s</checksum><size package="%d"/><location href=%q/></package></metadata>`,
		hexSumOf(pack.body), len(pack.body), pack.path))
	name := "repodata/" + hexSumOf(primary) + "-primary.xml.gz"
	repomd := fmt.Sprintf(`<repomd><data type="primary"><checksum type="sha256">%s</checksum><location href=%q/><size>%d</size></data></repomd>`,
		hexSumOf(primary), name, len(primary))
	return []repositoryFile{{"repodata/repomd.xml", repomd}, {name, primary}}
}

func pacmanIndexes(pack repositoryFile) []repositoryFile {
	description := fmt.Sprintf("%%FILENAME%%\n%s\n\n%%CSIZE%%\n%d\n\n%%SHA256SUM%%\n%s\n\n", pack.path, len(pack.body), hexSumOf(pack.body))
	var buf bytes.Buffer
	archive := tar.NewWriter(&buf)
	Check(archive.WriteHeader(&tar.Header{Name: "a-1-1/desc", Size: int64(len(description))}))
	Must(io.WriteString(archive, description))
	Check(archive.Close())
	return []repositoryFile{{"core.db", gzipOf(buf.String())}}
}

// A repositoryMirror is a repository at one mirror.
type repositoryMirror struct {
	l       *lab
	root    string
	pack    repositoryFile
	indexes []repositoryFile
	// flow counts what the mirror sends of the package.
	flow *outflow
}

// longAgo is the date of every file, so that no date gives a change away.
const longAgo = "Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT"

// mirrorOf publishes a repository with that package.
func (l *lab) mirrorOf(layout repositoryLayout, root, body string) *repositoryMirror {
	m := &repositoryMirror{l: l, root: root, pack: repositoryFile{layout.packagePath, body}, flow: &outflow{}}
	m.putIndexes(layout.indexes(m.pack))
	m.putPackage(body, longAgo)
	return m
}

// pathOf returns the path by which the origin knows a file.
func (m *repositoryMirror) pathOf(file repositoryFile) string {
	return Must(http.NewRequest(http.MethodGet, m.root+file.path, nil)).URL.Path
}

func (m *repositoryMirror) handlerOf(body string, fields ...string) http.HandlerFunc {
	serve := document(body, append(fields, fmt.Sprintf(`Etag: "%s"`, hexSumOf(m.root + body)[:16]))...)
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(m.root, "http://"+r.Host+"/") {
			serve(w, r)
		} else {
			http.NotFound(w, r)
		}
	}
}

func (m *repositoryMirror) putIndexes(indexes []repositoryFile) {
	m.indexes = indexes
	for _, index := range indexes {
		m.l.handle(m.pathOf(index), m.handlerOf(index.body, longAgo))
		m.l.handle(path.Clean(m.pathOf(index)), m.handlerOf(index.body, longAgo))
	}
}

func (m *repositoryMirror) putPackage(body string, fields ...string) {
	m.pack.body = body
	m.l.handle(m.pathOf(m.pack), m.flow.of(m.handlerOf(body, append(fields, "X-Mirror: "+m.root)...)))
}

func (m *repositoryMirror) update(node int) {
	m.l.Helper()
	for _, index := range m.indexes {
		m.l.get(node, m.root+index.path, "Cache-Control: max-age=0").is(200, index.body, "")
	}
	m.l.settle()
}

// download wants the mirror's own package and fields.
func (m *repositoryMirror) download(node int, cacheStatus string, fields ...string) {
	m.l.Helper()
	m.l.get(node, m.root+m.pack.path, fields...).is(200, m.pack.body, cacheStatus).has("X-Mirror", m.root)
	m.l.settle()
}

func (m *repositoryMirror) install(node int, cacheStatus string) {
	m.l.Helper()
	m.update(node)
	m.download(node, cacheStatus)
}

// twoMirrors has node 1 install from the first, and returns the second.
func (l *lab) twoMirrors(layout repositoryLayout) *repositoryMirror {
	l.Helper()
	l.handle("*", http.NotFound)
	body := noise(1, 400_000)
	l.mirrorOf(layout, firstMirror, body).install(1, stored)
	return l.mirrorOf(layout, secondMirror, body)
}

func inLabForEachLayout(t *testing.T, test func(*lab, repositoryLayout)) {
	for name, layout := range repositoryLayouts {
		t.Run(name, func(t *testing.T) { inLab(t, func(l *lab) { test(l, layout) }) })
	}
}

func TestOnePackageFromTwoMirrorsIsOneFetch(t *testing.T) {
	inLabForEachLayout(t, func(l *lab, layout repositoryLayout) {
		second := l.twoMirrors(layout)
		second.install(2, sharedFromPeer)
		second.download(3, peerHit)
		l.wantCopies(second.flow, second.pack.body, 0)
		l.wantStored(2, second.pack.body, 1)
		l.stopOrigin()
		second.install(1, "hit")
	})
}

func TestRepublishedPackageIsNotAnsweredByItsOldHash(t *testing.T) {
	for name, update := range map[string]bool{"after an update": true, "before an update": false} {
		t.Run(name, func(t *testing.T) {
			inLabForEachLayout(t, func(l *lab, layout repositoryLayout) {
				old := l.twoMirrors(layout)
				old.update(2)
				republished := l.mirrorOf(layout, secondMirror, old.pack.body[:len(old.pack.body)-3]+"new")
				if update {
					republished.update(3)
				}
				republished.download(2, stored)
			})
		})
	}
}

func TestPackageThatBeliesItsIndexComesFromItsMirror(t *testing.T) {
	other := noise(2, 400_000)
	for name, change := range map[string]func(*repositoryMirror){
		"its size":     func(m *repositoryMirror) { m.putPackage(m.pack.body+"more", longAgo) },
		"its date":     func(m *repositoryMirror) { m.putPackage(other, "Last-Modified: "+date(0)) },
		"its own hash": func(m *repositoryMirror) { m.putPackage(other, longAgo, reprDigest(other)) },
		"its coding":   func(m *repositoryMirror) { m.putPackage(other, longAgo, "Content-Encoding: gzip") },
		"another suite": func(m *repositoryMirror) {
			m.putPackage(other, longAgo)
			m.putIndexes(aptSuite("testing", gzipOf(aptPackages(m.pack))))
			m.update(3)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				second := l.twoMirrors(aptLayout)
				second.update(2)
				change(second)
				second.download(2, stored)
			})
		})
	}
}

func TestMirrorDecidesWhetherAListedPackageExists(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		second.update(2)
		for _, status := range []int{401, 403, 302, 404} {
			l.handle(second.pathOf(second.pack), answering(status, "Cache-Control: no-store"))
			l.get(2, second.root+second.pack.path).is(status, "", "fwd=uri-miss")
		}
		l.stopOrigin()
		l.get(2, second.root+second.pack.path).fails(502, "other.test")
	})
}

func TestIndexSpeaksOnlyForItsOwnRepository(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		second.update(2)
		for i, root := range []string{otherSite + "/pub/neighbour/", site + "/pub/second/", "http://other.test:81/pub/second/"} {
			pack := repositoryFile{"../neighbour/" + second.pack.path, second.pack.body}
			second.putIndexes(aptSuite(fmt.Sprint("suite", i), gzipOf(aptPackages(pack))))
			second.update(2)
			victim := &repositoryMirror{l: l, root: root, pack: second.pack, flow: &outflow{}}
			victim.putPackage(noise(i+2, len(second.pack.body)), longAgo)
			victim.download(2, stored)
		}
	})
}

func TestPackageThatNeededCredentialsAnswersForNoOtherMirror(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 400_000)
		first := l.mirrorOf(aptLayout, firstMirror, body)
		first.putPackage(body, "Cache-Control: public, max-age=3600")
		first.download(1, stored, "Cookie: a=b")
		first.download(3, peerHit)
		second := l.mirrorOf(aptLayout, secondMirror, body)
		second.putPackage(noise(2, len(body)), longAgo)
		second.install(2, stored)
	})
}

func TestOneMirrorCostsTheOriginNothingMore(t *testing.T) {
	inLabForEachLayout(t, func(l *lab, layout repositoryLayout) {
		first := l.mirrorOf(layout, firstMirror, noise(1, 400_000))
		first.install(1, stored)
		first.download(2, peerHit)
		for _, file := range append(first.indexes, first.pack) {
			l.wantFetches(first.pathOf(file), 1)
		}
	})
}

func TestIndexesAreFoundFromOtherNodesAndAfterRestarts(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		second.update(2)
		for node := 1; node <= 3; node++ {
			l.stop(node)
		}
		for node := 1; node <= 3; node++ {
			l.start(node)
		}
		l.settle()
		second.download(3, sharedFromPeer)
	})
}

// A client that patches its lists, or has them from earlier, asks only for the top index.
func TestOtherMirrorsCopyOfAnIndexWillDo(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		packages := second.indexes[1]
		second.indexes = second.indexes[:1]
		second.install(2, sharedFromPeer)
		l.wantFetches(second.pathOf(packages), 0)
	})
}

func TestPackageOutlivesTheNodeThatFetchedIt(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(pacmanLayout)
		l.get(2, firstMirror+second.pack.path).is(200, second.pack.body, peerHit)
		l.settle()
		l.kill(1)
		l.gossip()
		l.settle()
		second.install(3, sharedFromPeer)
	})
}

func TestLargeIndexIsOneFetchToo(t *testing.T) {
	inLab(t, func(l *lab) {
		layout := repositoryLayout{aptLayout.packagePath, func(pack repositoryFile) []repositoryFile {
			return aptSuite("stable", gzipOf(aptPackages(pack)+fmt.Sprintf("Description: %x\n", noise(3, 100_000))))
		}}
		second := l.twoMirrors(layout)
		release, packages := second.indexes[0], second.indexes[1]
		l.get(2, second.root+release.path).is(200, release.body, stored)
		l.settle()
		l.get(2, second.root+packages.path, "Cache-Control: max-age=0").is(200, packages.body, sharedFromPeer)
		second.download(2, sharedFromPeer)
	})
}

func TestTopIndexWithNoValidatorIsCompared(t *testing.T) {
	for name, c := range map[string]struct {
		republish   bool
		cacheStatus string
	}{"the same": {false, sharedFromPeer}, "republished": {true, stored}} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				second := l.twoMirrors(aptLayout)
				l.serve(second.pathOf(second.indexes[0]), second.indexes[0].body)
				second.update(2)
				if c.republish {
					second = l.mirrorOf(aptLayout, secondMirror, noise(2, len(second.pack.body)))
					l.serve(second.pathOf(second.indexes[0]), second.indexes[0].body)
				}
				second.download(2, c.cacheStatus)
			})
		})
	}
}

func TestSilentTopIndexCostsOnlyTheHit(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		second.update(2)
		l.handle(second.pathOf(second.indexes[0]), after(10*time.Minute, answering(200)))
		if r := l.get(2, second.root+second.pack.path).is(200, second.pack.body, stored); r.took > 2*time.Second {
			l.Errorf("it took %v", r.took)
		}
	})
}

// The client has its lists from earlier, or a redirect has sent it to this mirror.
func TestSmallTopIndexIsFetchedForAProof(t *testing.T) {
	inLabForEachLayout(t, func(l *lab, layout repositoryLayout) {
		second := l.twoMirrors(layout)
		second.download(2, sharedFromPeer)
		l.wantCopies(second.flow, second.pack.body, 0)
	})
}

func TestLargeTopIndexIsNotFetchedForAProof(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(repositoryLayout{"a_1_all.deb", func(pack repositoryFile) []repositoryFile {
			return []repositoryFile{{"Packages", aptPackages(pack) + strings.Repeat("\n", 1<<20)}}
		}})
		second.download(2, stored)
		l.wantFetches(second.pathOf(second.indexes[0]), 0)
	})
}

func TestSameNameAtAnotherMirrorProvesNothing(t *testing.T) {
	inLabForEachLayout(t, func(l *lab, layout repositoryLayout) {
		size := len(l.twoMirrors(layout).pack.body)
		l.mirrorOf(layout, secondMirror, noise(2, size)).download(2, stored)
	})
}

// dnf asks for a zchunk file's header, and then for its chunks.
func TestIndexThatCameInRangesIsRead(t *testing.T) {
	inLab(t, func(l *lab) {
		layout, body := repositoryLayouts["rpm"], noise(1, 400_000)
		l.mirrorOf(layout, firstMirror, body).download(1, stored)
		second := l.mirrorOf(layout, secondMirror, body)
		repomd, primary := second.indexes[0], second.indexes[1]
		l.get(2, second.root+repomd.path).is(200, repomd.body, stored)
		l.get(2, second.root+primary.path, "Range: bytes=0-49").is(206, primary.body[:50], "")
		l.get(2, second.root+primary.path, fmt.Sprint("Range: bytes=50-", len(primary.body)-1)).is(206, primary.body[50:], "")
		l.settle()
		second.download(2, sharedFromPeer)
	})
}

func TestPurgeAndEvictionFreeListedPackages(t *testing.T) {
	inLabWith(t, options{nodes: 1, cacheSize: 8 << 20}, func(l *lab) {
		var last *repositoryMirror
		for i := range 12 {
			last = l.mirrorOf(repositoryLayout{fmt.Sprintf("a-%d-1-any.pkg.tar.zst", i), pacmanIndexes}, firstMirror, noise(i, 1<<20))
			last.download(1, stored)
		}
		if held := l.held(); held < 6 || held > 8 {
			l.Errorf("8 MiB hold %d packages of a MiB", held)
		}
		l.purge(1, firstMirror, true, 1)
		l.wantStored(1, last.pack.body, 0)
	})
}

func TestDistrustfulNodeTakesAHashOnlyFromItsOwnTopIndex(t *testing.T) {
	inLabWith(t, options{distrustful: map[int]bool{2: true}}, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		// Node 3 now has a top index that the mirror seems to confirm, and that names the wrong file.
		release := second.indexes[0]
		l.serve(second.pathOf(release), release.body, `Etag: "same"`)
		second.update(3)
		second = l.mirrorOf(aptLayout, secondMirror, noise(2, len(second.pack.body)))
		l.serve(second.pathOf(release), second.indexes[0].body, `Etag: "same"`)
		second.download(2, stored)
	})
	inLabWith(t, options{distrustful: map[int]bool{2: true}}, func(l *lab) {
		l.twoMirrors(aptLayout).install(2, sharedFromPeer)
	})
}

func TestPeerThatLiesAboutAnIndexOrAPackageCostsAHit(t *testing.T) {
	for name, lie := range map[string]func(l *lab, first, second *repositoryMirror){
		"an index": func(l *lab, first, second *repositoryMirror) {
			l.forge(hashKey(second.indexes[1].body), first.indexes[1].body)
		},
		"a package": func(l *lab, first, second *repositoryMirror) { l.forge(hashKey(second.pack.body), first.pack.body) },
	} {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, options{distrustful: map[int]bool{2: true}}, func(l *lab) {
				first := l.mirrorOf(aptLayout, firstMirror, noise(1, 400_000))
				first.install(1, stored)
				second := l.mirrorOf(aptLayout, secondMirror, noise(2, 400_000))
				lie(l, first, second)
				second.install(2, stored)
			})
		})
	}
}

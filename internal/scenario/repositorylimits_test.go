package scenario

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

// These tests are of what sharing between mirrors may cost, and of when it must stop.

// A flatRepository has one index, and many packages.
type flatRepository struct {
	l        *lab
	root     string
	index    string
	packages []repositoryFile
}

// flatRepositoryAt publishes ten packages. The index has that many bytes of padding.
func (l *lab) flatRepositoryAt(root string, padding int) *flatRepository {
	r := &flatRepository{l: l, root: root, index: strings.Repeat("\n", padding)}
	for i := range 10 {
		pack := repositoryFile{fmt.Sprintf("a%d_1_all.deb", i), noise(i, 300_000)}
		r.packages = append(r.packages, pack)
		r.index += aptPackages(pack)
		l.serve(r.pathOf(pack.path), pack.body, longAgo)
	}
	l.serve(r.pathOf("Packages"), r.index, longAgo)
	return r
}

func (r *flatRepository) pathOf(name string) string {
	return (&repositoryMirror{root: r.root}).pathOf(repositoryFile{path: name})
}

func (r *flatRepository) update(node int) {
	r.l.Helper()
	r.l.get(node, r.root+"Packages").is(200, r.index, "")
	r.l.settle()
}

// downloadAll returns how long all the packages took, one after the other.
func (r *flatRepository) downloadAll(node int, cacheStatus string) (took time.Duration) {
	r.l.Helper()
	for _, pack := range r.packages {
		took += r.l.get(node, r.root+pack.path).is(200, pack.body, cacheStatus).took
	}
	r.l.settle()
	return took
}

// heads counts the HEADs that the mirror has had for its packages.
func (r *flatRepository) heads() (count int) {
	for _, pack := range r.packages {
		for _, request := range r.l.seen(r.pathOf(pack.path)) {
			if request.Method == http.MethodHead {
				count++
			}
		}
	}
	return count
}

func TestInstallWaitsOnceForASlowIndex(t *testing.T) {
	inLabWith(t, options{uploadRate: 200_000}, func(l *lab) {
		l.flatRepositoryAt(firstMirror, 0).downloadAll(1, stored)
		second := l.flatRepositoryAt(secondMirror, 4<<20)
		second.update(1) // So node 2 needs 20 s to read it.
		if took := second.downloadAll(2, stored); took > time.Second {
			l.Errorf("ten packages took %v", took)
		}
		time.Sleep(time.Minute)
	})
}

func TestMirrorThatIsAskedInVainIsLeftAlone(t *testing.T) {
	for name, c := range map[string]struct {
		first  string
		change func(second *flatRepository)
		heads  int
	}{
		"the other mirror is on the intranet": {"http://intranet.test/first/", func(*flatRepository) {}, 3},
		"its index is silent": {firstMirror, func(second *flatRepository) {
			second.l.handle(second.pathOf("Packages"), after(10*time.Minute, answering(200)))
		}, 3},
		"its packages are newer than its index": {firstMirror, func(second *flatRepository) {
			for _, pack := range second.packages {
				second.l.serve(second.pathOf(pack.path), pack.body, "Last-Modified: "+date(0))
			}
		}, 3},
		"its index cannot be confirmed": {firstMirror, func(second *flatRepository) {
			second.l.serve(second.pathOf("Packages"), second.index, forAnHour)
			second.l.get(2, second.root+"Packages", "Cache-Control: no-cache")
			second.l.settle()
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.flatRepositoryAt(c.first, 0).downloadAll(1, stored)
				second := l.flatRepositoryAt(secondMirror, 100_000)
				second.update(2)
				c.change(second)
				took := second.downloadAll(2, stored)
				if second.heads() != c.heads || took > 4*time.Second {
					l.Errorf("ten packages took %v and %d HEADs, want %d", took, second.heads(), c.heads)
				}
			})
		})
	}
}

func TestMirrorThatWasLeftAloneIsTriedAgain(t *testing.T) {
	inLab(t, func(l *lab) {
		l.flatRepositoryAt(firstMirror, 0).downloadAll(1, stored)
		second := l.flatRepositoryAt(secondMirror, 0)
		second.update(2)
		for _, pack := range second.packages {
			l.handle(second.pathOf(pack.path), answering(503))
			l.get(2, second.root+pack.path).is(503, "", "")
		}
		time.Sleep(6 * time.Minute)
		l.flatRepositoryAt(secondMirror, 0).downloadAll(2, sharedFromPeer)
	})
}

// The mirror has the new package, and does not have the new index yet.
func TestPackageThatIsNewerThanItsIndexComesFromItsMirror(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		second.putPackage(noise(2, len(second.pack.body)), "Last-Modified: "+date(-time.Minute))
		second.install(2, stored)
	})
}

func TestPurgedNameIsNotAnsweredByTheSameBodyAgain(t *testing.T) {
	for name, byPrefix := range map[string]bool{"by its URL": false, "by a prefix": true} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				second := l.twoMirrors(pacmanLayout)
				second.install(2, sharedFromPeer)
				second.putPackage(noise(2, len(second.pack.body)), longAgo)
				l.purge(2, second.root+second.pack.path, byPrefix, 1, 2, 3)
				l.settle()
				second.download(2, stored)
			})
		})
	}
	t.Run("with a hash in its reply", func(t *testing.T) {
		inLab(t, func(l *lab) {
			body := noise(1, 400_000)
			other := body[:len(body)-3] + "new"
			l.handle("/a", trickle(100_000, document(body, forAnHour, reprDigest(body))))
			l.handle("/b", trickle(100_000, document(other, forAnHour, reprDigest(body))))
			l.get(1, "/a").is(200, body, stored)
			l.settle()
			l.get(2, "/b").is(200, body, sharedFromPeer)
			l.purge(2, site+"/b", false, 1, 2, 3)
			l.get(2, "/b").is(200, other, stored)
		})
	})
}

func TestPurgeLeavesNothingAtANodeThatOnlyReadAnIndex(t *testing.T) {
	inLab(t, func(l *lab) {
		layout := repositoryLayout{aptLayout.packagePath, func(pack repositoryFile) []repositoryFile {
			return aptSuite("stable", gzipOf(aptPackages(pack)+fmt.Sprintf("Description: %x\n", noise(3, 1<<20))))
		}}
		second := l.twoMirrors(layout)
		second.download(2, sharedFromPeer)
		l.purge(1, firstMirror, true, 1, 2, 3)
		l.purge(1, secondMirror, true, 1, 2, 3)
		l.wantStored(2, second.pack.body, 0)
	})
}

func TestTopIndexThatTurnsOutLargeIsDropped(t *testing.T) {
	inLab(t, func(l *lab) {
		first := l.flatRepositoryAt(firstMirror, 0)
		first.update(1)
		first.downloadAll(1, stored)
		var flow outflow
		second := l.flatRepositoryAt(secondMirror, 10<<20)
		l.handle(second.pathOf("Packages"), flow.of(document(second.index, longAgo)))
		second.downloadAll(2, stored)
		time.Sleep(time.Minute)
		if sent := flow.bytes.Load(); sent > 2<<20 {
			l.Errorf("the mirror has sent %d bytes of an index that no client wants", sent)
		}
	})
}

// Node 2 has found the body, and has not read it, since its mirror refused the package.
func TestPackageWhoseHolderHasGoneComesFromItsMirror(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 400_000)
		l.mirrorOf(pacmanLayout, firstMirror, body).install(1, stored)
		second := l.mirrorOf(pacmanLayout, secondMirror, body)
		second.update(2)
		l.handle(second.pathOf(second.pack), answering(403))
		l.get(2, second.root+second.pack.path).is(403, "", "")
		l.kill(1)
		l.gossip()
		l.settle()
		second.putPackage(body, longAgo)
		second.download(2, "")
		second.download(3, peerHit)
		l.mirrorOf(pacmanLayout, site+"/third/", body).install(3, sharedLocally)
	})
}

func TestNodeStopsWhileItReadsAnIndex(t *testing.T) {
	inLabWith(t, options{uploadRate: 200_000}, func(l *lab) {
		l.flatRepositoryAt(firstMirror, 0).downloadAll(1, stored)
		second := l.flatRepositoryAt(secondMirror, 4<<20)
		second.update(1)
		second.downloadAll(2, stored)
		before := time.Now()
		l.stop(2)
		if took := time.Since(before); took > 10*time.Second {
			l.Errorf("it took %v to stop", took)
		}
	})
}

func TestPackageWithAHashOfAnotherKindComesFromItsMirror(t *testing.T) {
	inLab(t, func(l *lab) {
		second := l.twoMirrors(aptLayout)
		other := noise(2, len(second.pack.body))
		sum := sha512.Sum512([]byte(other))
		second.putPackage(other, longAgo, "Repr-Digest: sha-512=:"+base64.StdEncoding.EncodeToString(sum[:])+":")
		second.install(2, stored)
	})
}

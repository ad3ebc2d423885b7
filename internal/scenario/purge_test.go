package scenario

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func (l *lab) purge(node int, url string, byPrefix bool, wantHeard ...uint64) {
	l.Helper()
	if heard := Must(l.node(node).Manager.Purge(l.Context(), url, byPrefix)); !slices.Equal(slices.Sorted(slices.Values(heard)), wantHeard) {
		l.Errorf("heard by %v, want %v", heard, wantHeard)
	}
}

func TestPurgeByURLPrefixOrEverything(t *testing.T) {
	inLab(t, func(l *lab) {
		l.serve("*", "body", forAnHour)
		paths := []string{"/a/caf%C3%A9", "/a/2", "/b", "http://origin.test.evil/"}
		for _, path := range paths {
			l.crowd(3, func(_, node int) { l.get(node, path) })
		}
		l.stopOrigin()
		for i, url := range []string{"HTTP://Origin.test:80/a/café#top", site + "/a/", site, ""} {
			l.purge(1+i%3, url, i > 0, 1, 2, 3)
			l.crowd(3, func(_, node int) { l.get(node, paths[i]).fails(502, "origin.test") })
			if want := 3 * (3 - i); l.held() != want {
				l.Errorf("after purging %q, %d documents are held, want %d", url, l.held(), want)
			}
		}
	})
}

func TestNodeThatWasOffHearsFromAnyOther(t *testing.T) {
	for name, end := range map[string]func(*lab){
		"purge": func(l *lab) { l.purge(1, site+"/0", false, 1, 2) },
		"write": func(l *lab) { l.do(1, "PUT", "/0") },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.fill(3, 2)
				l.stop(3)
				end(l)
				time.Sleep(time.Second)
				l.kill(1)
				l.stop(2)
				l.start(2)
				l.start(3)
				l.get(3, "/0").is(200, "body", stored)
				l.get(3, "/1").is(200, "body", localHit)
			})
		})
	}
}

// Node 3 has not heard, and still offers its copy to node 2, which has.
func TestPurgeBindsThoseThatHaveHeard(t *testing.T) {
	inLab(t, func(l *lab) {
		l.fill(3, 1)
		l.settle()
		l.node(3).notices.deaf.Store(true)
		l.purge(1, "", true, 1, 2)
		l.get(3, "/0").is(200, "body", localHit)
		l.get(2, "/0").is(200, "body", stored)
		l.node(3).notices.deaf.Store(false)
		time.Sleep(time.Second)
		l.get(3, "/0").is(200, "body", peerHit)
	})
}

func TestFetchThatAPurgeOvertookIsNotKept(t *testing.T) {
	inLab(t, func(l *lab) {
		l.handle("/", after(2*time.Second, document("old", forAnHour)))
		go l.get(1, "/")
		time.Sleep(time.Second)
		l.serve("/", "new", forAnHour)
		l.purge(2, site, true, 1, 2, 3)
		l.crowd(3, func(_, node int) { l.get(node, "/").is(200, "new", "") })
	})
}

func TestDamageOnDiskIsNeverServed(t *testing.T) {
	inLab(t, func(l *lab) {
		bodies := []string{noise(1, 5000), noise(2, 1<<20)}
		for _, reader := range []int{1, 2} {
			for i, body := range bodies {
				l.serve(pathNumber(reader*10+i), body, forAnHour)
				l.get(1, pathNumber(reader*10+i))
			}
		}
		l.stop(1)
		for _, path := range Must(filepath.Glob(filepath.Join(l.dirs[1], "cache", "0*"))) {
			data := Must(os.ReadFile(path))
			data[len(data)/4] ^= 1
			data[len(data)*3/4] ^= 1
			Check(os.WriteFile(path, data, 0o600))
		}
		l.start(1)
		for _, reader := range []int{1, 2} {
			for i, body := range bodies {
				l.get(reader, pathNumber(reader*10+i)).is(200, body, "")
				l.wantFetches(pathNumber(reader*10+i), 2)
			}
		}
	})
}

func TestFailingDiskPassesThrough(t *testing.T) {
	inLab(t, func(l *lab) {
		l.stop(1)
		cache := filepath.Join(l.dirs[1], "cache")
		Check(os.RemoveAll(cache))
		Check(os.WriteFile(cache, nil, 0o600)) // so that it cannot even be opened
		l.start(1)
		Check(os.RemoveAll(filepath.Join(l.dirs[2], "cache"))) // from under a running node
		for i, size := range []int{100, 1 << 20} {
			l.serve(pathNumber(i), noise(i, size), forAnHour)
			for _, node := range []int{1, 2, 3, 1, 2} {
				l.get(node, pathNumber(i)).is(200, noise(i, size), "")
			}
		}
	})
}

func TestClockSetBackDoesNotStretchALifetime(t *testing.T) {
	inLab(t, func(l *lab) {
		l.skew[2].Store(int64(-24 * time.Hour))
		l.skew[3].Store(int64(24 * time.Hour))
		l.fill(1, 1)
		time.Sleep(59 * time.Second)
		l.skew[1].Store(int64(-30 * time.Second))
		for node := 1; node <= 3; node++ {
			l.get(node, "/0").is(200, "body", "hit").has("Age", "59")
		}
	})
}

func TestWriteFindsAnAbsentHolderOfAnOlderVersion(t *testing.T) {
	inLab(t, func(l *lab) {
		l.fill(3, 1)
		l.stop(3)
		l.serve("/0", "second", forAnHour)
		l.get(1, "/0", "Cache-Control: no-cache")
		l.settle()
		l.do(1, "PUT", "/0")
		l.stop(1)
		l.start(1)
		l.start(3)
		l.get(1, "/0").is(200, "second", stored)
	})
}

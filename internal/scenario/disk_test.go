package scenario

import (
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// cacheFiles lists files of node 1.
func (l *lab) cacheFiles(pattern string) []string {
	return Must(filepath.Glob(filepath.Join(l.dirs[1], "cache", pattern)))
}

var harmsToACacheFile = map[string]func(path string){
	"empty":   func(path string) { Check(os.Truncate(path, 0)) },
	"halved":  func(path string) { Check(os.Truncate(path, Must(os.Stat(path)).Size()/2)) },
	"zeroed":  func(path string) { Check(os.WriteFile(path, make([]byte, Must(os.Stat(path)).Size()), 0o600)) },
	"missing": func(path string) { Check(os.Remove(path)) },
	"a folder": func(path string) {
		Check(os.Remove(path))
		Check(os.MkdirAll(filepath.Join(path, "inside"), 0o700))
	},
}

func TestDamagedCacheFileBringsBackNothingOld(t *testing.T) {
	skipIfShort(t)
	bodies := []string{noise(0, 5000), noise(1, 300_000)}
	for _, pattern := range []string{"journal", "*.seg", "*.lnk", "*.ext", "purges", "thresholds", "lifetimes"} {
		for name, harm := range harmsToACacheFile {
			t.Run(pattern+" "+name, func(t *testing.T) {
				inLabWith(t, options{nodes: 1}, func(l *lab) {
					// The journal's first half then has these two, and not their ends.
					for _, path := range []string{"/purged", "/written"} {
						l.serve(path, "old", forAnHour)
						l.get(1, path)
						l.settle()
					}
					for i, body := range bodies {
						l.serve(pathNumber(i), body, forAnHour)
						l.get(1, pathNumber(i))
					}
					l.purge(1, site+"/purged", false, 1)
					l.do(1, "PUT", "/written")
					l.stop(1)
					Check(os.WriteFile(filepath.Join(l.dirs[1], "cache", "lifetimes"), []byte{1, 0}, 0o600))
					harm(l.cacheFiles(pattern)[0])

					l.start(1)
					for _, path := range []string{"/purged", "/written"} {
						l.serve(path, "new", forAnHour)
						l.get(1, path).is(200, "new", "")
					}
					for i, body := range bodies {
						l.get(1, pathNumber(i)).is(200, body, "")
					}
					l.settle()
					l.stop(1)
					l.start(1)
					for i, body := range bodies {
						l.get(1, pathNumber(i)).is(200, body, localHit)
					}
				})
			})
		}
	}
}

func TestLargeFileThatChangesUnderARunningNodeIsFetchedAgain(t *testing.T) {
	harms := map[string]func(path string){"one byte": func(path string) {
		data := Must(os.ReadFile(path))
		data[len(data)/2] ^= 1
		Check(os.WriteFile(path, data, 0o600))
	}}
	maps.Copy(harms, harmsToACacheFile)
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			inLabWith(t, options{nodes: 1}, func(l *lab) {
				body := noise(1, 2<<20)
				l.serve("/", body, forAnHour)
				l.get(1, "/")
				l.get(1, "/").is(200, body, localHit)
				path := l.cacheFiles("*.ext")[0]
				harm(path)
				_ = os.Chtimes(path, time.Time{}, time.Unix(1, 0)) // so that even a coarse clock shows it, if it is still there
				for range 3 {
					l.get(1, "/").is(200, body, "")
				}
				l.get(1, "/").is(200, body, localHit)
			})
		})
	}
}

func TestDeletedCacheFolderComesBackWithItsPurges(t *testing.T) {
	inLabWith(t, options{nodes: 2}, func(l *lab) {
		l.serve("/purged", "old", forAnHour)
		l.get(2, "/purged")
		l.serve("/small", "small", forAnHour)
		l.get(1, "/small")
		l.stop(2)
		l.purge(1, site+"/purged", false, 1)
		l.settle()
		Check(os.RemoveAll(filepath.Join(l.dirs[1], "cache")))
		time.Sleep(10 * time.Second)
		if len(l.cacheFiles("purges")) == 0 || len(l.cacheFiles("thresholds")) == 0 {
			l.Errorf("the folder has only %v", l.cacheFiles("*"))
		}

		l.stop(1)
		l.start(1)
		l.get(1, "/small").is(200, "small", localHit)
		l.start(2)
		l.serve("/purged", "new", forAnHour)
		l.get(2, "/purged").is(200, "new", "")
	})
}

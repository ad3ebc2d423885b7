package store

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func open(t *testing.T, config Config) *Store {
	t.Helper()
	s, err := Open(config)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func content(addr Addr, size int) []byte { return testkit.Noise(int(addr), size) }

// put keeps an extent, written in pieces, with its size declared or not.
func put(s *Store, addr Addr, size int) error {
	e, w := s.Create(addr)
	defer e.Close()
	err := w.Begin([]int64{-1, int64(size)}[addr%2], time.Now(), nil)
	for piece := range slices.Chunk(content(addr, size), 50_000) {
		if err == nil {
			_, err = w.Write(piece)
		}
	}
	if err != nil {
		w.Abort(err)
		return err
	}
	e.Keep()
	return w.Seal()
}

func get(s *Store, addr Addr) (all []byte, err error) {
	e := s.Get(addr)
	if e == nil {
		return nil, ErrGone
	}
	defer e.Close()
	r := e.NewReader()
	defer r.Close()
	for {
		data, state := r.At(int64(len(all)))
		all = append(all, data...)
		if len(data) == 0 {
			return all, state.Err
		}
	}
}

func diskUse(t *testing.T, dir string) (total int64) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			total += info.Size()
		}
	}
	return total
}

// The twin is a map. Eviction is random, which is the worst case for compaction.
func TestStoreMatchesAMapWithinItsLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		sizes := map[Addr]int{}
		var addrs []Addr
		var s *Store
		config := Config{Dir: t.TempDir(), Disk: 2 << 20, Memory: 64 << 10, Evict: func() bool {
			i := random.IntN(len(addrs))
			s.Discard(addrs[i])
			addrs = slices.Delete(addrs, i, i+1)
			return true
		}}
		s = open(t, config)
		for addr := Addr(1); addr <= 3000; addr++ {
			sizes[addr] = random.IntN(8000)
			if addr%51 == 0 {
				sizes[addr] = SmallLimit - 2 + random.IntN(BlockSize)
			}
			if err := put(s, addr, sizes[addr]); err != nil {
				t.Fatal(err)
			}
			addrs = append(addrs, addr)
			time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
			synctest.Wait()
			if addr%700 == 0 {
				if err := s.Close(); err != nil {
					t.Fatal(err)
				}
				s = open(t, config)
				if !slices.Equal(slices.Sorted(slices.Values(s.Kept(false))), addrs) {
					t.Fatal("a restart changed what is kept")
				}
			}
			probe := addrs[random.IntN(len(addrs))]
			if data, err := get(s, probe); err != nil || !bytes.Equal(data, content(probe, sizes[probe])) {
				t.Fatalf("extent %d is wrong: %v", probe, err)
			}
			if addr%20 == 0 && (diskUse(t, config.Dir) > config.Disk || s.hot.bytes > config.Memory) {
				t.Fatalf("%d bytes on disk and %d in memory", diskUse(t, config.Dir), s.hot.bytes)
			}
		}
		if err := put(s, 5001, 3<<20); !errors.Is(err, ErrNoRoom) || len(s.Kept(false)) != len(addrs) || len(addrs) < 50 {
			t.Errorf("an extent above the limit gave %v and left %d others", err, len(addrs))
		}
		_ = s.Close()
	})
}

// Whichever file is damaged, an extent is right or gone.
func TestDamageIsNeverServed(t *testing.T) {
	sizes := map[Addr]int{1: 1000, 2: 5 * BlockSize}
	for _, suffix := range []string{journalName, segmentSuffix, largeSuffix} {
		for name, damage := range map[string]func([]byte) []byte{
			"flipped":   func(b []byte) []byte { b[len(b)/2] ^= 1; return b },
			"truncated": func(b []byte) []byte { return b[:len(b)-5] },
		} {
			t.Run(suffix+" "+name, func(t *testing.T) {
				config := Config{Dir: t.TempDir(), Disk: 1 << 30, Memory: 1 << 20}
				s := open(t, config)
				err := errors.Join(put(s, 1, sizes[1]), put(s, 2, sizes[2]), s.Close())
				paths, _ := filepath.Glob(filepath.Join(config.Dir, "*"+suffix))
				data, _ := os.ReadFile(paths[0])
				err = errors.Join(err, os.WriteFile(paths[0], damage(data), 0o600))
				if err != nil {
					t.Fatal(err)
				}
				s = open(t, config)
				defer func() { _ = s.Close() }()
				for addr, size := range sizes {
					if data, err := get(s, addr); !bytes.HasPrefix(content(addr, size), data) || err == nil && len(data) != size {
						t.Errorf("extent %d gave damaged bytes", addr)
					}
				}
				if kept := s.Kept(false); len(kept) != 1 {
					t.Errorf("kept %v, want only the intact one", kept)
				}
			})
		}
	}
}

func TestLaterFormatIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, journalName), []byte(journalMagic+"002\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(Config{Dir: dir}); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got %v", err)
	}
}

func FuzzJournal(f *testing.F) {
	f.Add(record{addr: 1, size: 5, file: 1}.appendTo([]byte(journalHeader)))
	f.Add(appendPieces([]byte(journalHeader), 1, wiretest.Later))
	f.Add(appendPacked(nil, record{size: 1}, []byte("a")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, packed, ok := unpack(data); ok && !bytes.HasPrefix(data, appendPacked(nil, r, packed)) {
			t.Errorf("made up %+v", r)
		}
		_, _ = replay(bytes.NewReader(data), &journalExtras{}, func(r record) {
			if !bytes.Contains(data, r.appendTo(nil)) {
				t.Errorf("made up %+v", r)
			}
		}, func() {})
	})
}

func TestSlotsMatchAMap(t *testing.T) {
	var table slots
	twin, random := map[Addr]slot{}, rand.New(rand.NewPCG(3, 4))
	for i := range uint32(300_000) {
		addr := 1 + random.Uint64N(40_000)
		if got, want := table.get(addr), twin[addr]; (got == nil) != (want == slot{}) || got != nil && *got != want {
			t.Fatalf("step %d: got %v, want %v", i, got, want)
		}
		if random.IntN(3) == 0 {
			table.delete(addr)
			delete(twin, addr)
		} else {
			twin[addr] = slot{file: i + 1}
			table.put(addr, twin[addr])
		}
	}
	if !maps.Equal(maps.Collect(table.all()), twin) || table.count != len(twin) || table.get(0) != nil {
		t.Error("the table differs from its twin")
	}
}

func TestExtendAgreesWithReadingTheBytes(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		sum, data := rapid.Uint32().Draw(t, "sum"), testkit.Noise(1, rapid.IntRange(0, 3*BlockSize).Draw(t, "size"))
		if got, want := Extend(sum, Checksum(0, data), len(data)), Checksum(sum, data); got != want {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

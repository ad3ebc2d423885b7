package threshold

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestLogThatIsCutAnywhereOpens(t *testing.T) {
	path := filepath.Join(t.TempDir(), "thresholds")
	s := Must(Open(""))
	s.Raise(Threshold{Key: 1}, true)
	whole := s.snapshot()
	for size := range whole {
		for _, rest := range [][]byte{nil, make([]byte, len(whole)-size)} {
			Check(os.WriteFile(path, append(whole[:size:size], rest...), 0o600))
			damaged, err := Open(path)
			if err != nil {
				t.Fatalf("with %d bytes and %d zeros: %v", size, len(rest), err)
			}
			Check(damaged.Close())
		}
	}
}

func TestLogComesBackAfterItsFolderWasUnusable(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "cache")
	path := filepath.Join(dir, "thresholds")
	Check(os.WriteFile(dir, nil, 0o600))
	s := Must(Open(path))
	defer func() { Check(s.Close()) }()
	wantSaved := func(want int) {
		t.Helper()
		saved := Must(Open(path))
		if saved.Len() != want {
			t.Errorf("the file has %d thresholds, want %d", saved.Len(), want)
		}
		Check(saved.Close())
	}

	s.Raise(Threshold{Key: 1}, true)
	s.Flush()
	if s.Mend() == nil || s.Len() != 1 {
		t.Fatal("the set must report the disk, and go on in memory")
	}
	Check(os.Remove(dir))
	Check(s.Mend())
	wantSaved(1)

	Check(os.Truncate(path, 3))
	Check(s.Mend())
	wantSaved(1)

	Check(os.Truncate(path, 0))
	s.Raise(Threshold{Key: 2}, true)
	s.Flush()
	Check(s.Mend())
	wantSaved(2)
}

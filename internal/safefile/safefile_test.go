package safefile

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestRestoreClearsTheWayAndDestroysNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gone", "file")
	Check(Restore(path, []byte("first")))
	known := Must(os.Stat(path))
	if Changed(path, known) {
		t.Error("a file that nobody has touched counts as changed")
	}

	Check(os.Remove(path))
	Check(os.MkdirAll(filepath.Join(path, "somebody's"), 0o700))
	Check(os.Mkdir(path+temporarySuffix, 0o700))
	if !Changed(path, known) {
		t.Error("a folder counts as the file")
	}
	Check(Restore(path, []byte("second")))
	if got := string(Must(os.ReadFile(path))); got != "second" {
		t.Errorf("the file has %q", got)
	}
	if len(Must(filepath.Glob(path+".aside-*/somebody's"))) != 1 {
		t.Error("what was in the folder is gone")
	}
}

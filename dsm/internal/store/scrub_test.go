package store

import (
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/internal/net/rawio"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// overwrite changes a byte, and sets the file's time so that even a coarse clock shows it.
func overwrite(path string, offset int64) rawio.Stamp {
	file := Must(os.OpenFile(path, os.O_RDWR, 0))
	defer func() { Check(file.Close()) }()
	b := []byte{0}
	Must(file.ReadAt(b, offset))
	Must(file.WriteAt([]byte{^b[0]}, offset))
	Check(os.Chtimes(path, time.Time{}, time.Unix(1, 0)))
	return Must(rawio.StampOf(file))
}

func TestScrubFindsDamageThatLeavesNoTrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, roomyConfig(t))
		defer func() { Check(s.Close()) }()
		Check(put(s, 1, largeSize))
		Check(put(s, 2, largeSize))
		*s.extents[1].stamp = overwrite(onlyFile(s, largeSuffix), largeSize-1)
		tendFor(s, scrubDelay-time.Second)
		if len(s.Kept(false)) != 2 {
			t.Error("the scrub began early")
		}
		tendFor(s, 10*time.Second)
		if kept := s.Kept(false); len(kept) != 1 || kept[0] != 2 || s.Usage().Damaged != 1 {
			t.Errorf("kept %v, want only the intact one", kept)
		}
	})
}

func TestFileThatIsChangedWhileItFillsIsCorrupt(t *testing.T) {
	for name, end := range map[string]func(*Writer){
		"sealed":  func(w *Writer) { _ = w.Seal() },
		"aborted": func(w *Writer) { w.Abort(ErrGone) },
	} {
		s := open(t, roomyConfig(t))
		e, w := s.Create(1)
		data := content(1, largeSize)
		Check(w.Begin(largeSize, time.Now(), nil))
		Must(w.Write(data[:BlockSize]))
		overwrite(onlyFile(s, largeSuffix), 5)
		Must(w.Write(data[BlockSize:]))
		end(w)
		if err := e.State().Err; !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: the error is %v", name, err)
		}
		e.Close()
		Check(s.Close())
	}
}

package raftlog

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// soundLog returns the bytes of a log with entries from first to 20.
func soundLog(dir string, first uint64) []byte {
	l := Must(Create(dir))
	Check(l.SetUint64([]byte("CurrentTerm"), 3))
	for index := first; index <= 20; index++ {
		data := fmt.Appendf(nil, `{"revision":%d,"secret":"%x"}`, index, Noise(int(index), 240))
		Check(l.StoreLog(&raft.Log{Index: index, Term: 3, Data: data}))
	}
	Check(l.Close())
	return Must(os.ReadFile(l.path))
}

func TestLogWithoutItsSnapshotIsLost(t *testing.T) {
	dir := t.TempDir()
	soundLog(dir, 1)
	Check(Must(Open(dir)).Close())
	soundLog(dir, 5)
	if _, err := Open(dir); !errors.Is(err, ErrLost) {
		t.Errorf("got %v", err)
	}
}

// A log that is cut or overwritten anywhere is either lost, or has each entry that it claims.
// Only the meta pages have checksums, so the last index and the term are certain only if no other page was overwritten.
func FuzzDamagedLog(f *testing.F) {
	sound := soundLog(f.TempDir(), 1)
	for offset := 0; offset < len(sound); offset += 4096 {
		f.Add(uint(offset), uint(0), []byte{})
		f.Add(uint(len(sound)), uint(offset), make([]byte, 4096))
		f.Add(uint(len(sound)), uint(offset+16), Noise(offset, 64))
	}
	f.Fuzz(func(t *testing.T, size, offset uint, patch []byte) {
		data := append([]byte{}, sound[:min(size, uint(len(sound)))]...)
		copy(data[min(offset, uint(len(data))):], patch)
		dir := t.TempDir()
		Check(os.WriteFile(filepath.Join(dir, fileName), data, 0o600))
		l, err := Open(dir)
		if errors.Is(err, ErrLost) {
			return
		}
		Check(err)
		for index := range Must(l.LastIndex()) {
			if err := l.GetLog(index+1, &raft.Log{}); err != nil {
				t.Errorf("entry %d: %v", index+1, err)
			}
		}
		metas := 2 * os.Getpagesize()
		if bytes.HasPrefix(sound[metas:], data[metas:]) {
			last := Must(l.LastIndex())
			term := Must(l.GetUint64([]byte("CurrentTerm")))
			if last != 20 || term != 3 {
				t.Errorf("it opened with index %d and term %d", last, term)
			}
		}
		Check(l.Close())
	})
}

// No description of a snapshot passes for one whose state has another checksum.
func FuzzSnapshot(f *testing.F) {
	f.Add([]byte(`{"Version":1,"ID":"1-2-3","Index":2,"CRC":"AAAAAAAAAAA="}`))
	f.Fuzz(func(t *testing.T, meta []byte) {
		dir := filepath.Join(t.TempDir(), "1-2-3")
		Check(os.Mkdir(dir, 0o700))
		Check(os.WriteFile(filepath.Join(dir, "meta.json"), meta, 0o600))
		passed := 0
		for _, state := range []string{"", "a roster"} {
			Check(os.WriteFile(filepath.Join(dir, "state.bin"), []byte(state), 0o600))
			if _, err := checkSnapshot(dir); err == nil {
				passed++
			}
		}
		if passed > 1 {
			t.Error("two states passed")
		}
	})
}

func TestCommandsMustParseAndKeepTheirOrder(t *testing.T) {
	for data, wantLost := range map[string]bool{
		`{"revision":21}`: false,
		`{"revision":20}`: false,
		`{"revision":19}`: true,
		`{"revisiom":21}`: true,
		`{"revision":21`:  true,
	} {
		dir := t.TempDir()
		soundLog(dir, 1)
		l := Must(Open(dir))
		Check(l.StoreLog(&raft.Log{Index: 21, Term: 3, Data: []byte(data)}))
		Check(l.Close())
		err := Verify(dir)
		if (err != nil) != wantLost {
			t.Errorf("%s gave %v", data, err)
		}
	}
}

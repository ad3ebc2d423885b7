package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func appendToFile(config Config, name string, data []byte) {
	file := testkit.Must(os.OpenFile(filepath.Join(config.Dir, name), os.O_WRONLY|os.O_APPEND, 0))
	testkit.Must(file.Write(data))
	testkit.Check(file.Close())
}

// filesWith counts the files that match a pattern and contain data.
func filesWith(config Config, pattern string, data []byte) (count int) {
	for _, path := range testkit.Must(filepath.Glob(filepath.Join(config.Dir, pattern))) {
		if bytes.Contains(testkit.Must(os.ReadFile(path)), data) {
			count++
		}
	}
	return count
}

// reopen opens a sample folder, which must be whole, runs work, and closes it again.
func reopen(t *testing.T, config Config, work func(*Store)) {
	t.Helper()
	s := open(t, config)
	for addr, size := range map[Addr]int{smallAddr: 10, largeAddr: sampleSize, linkerAddr: 20} {
		data, err := get(s, addr)
		if err != nil || !bytes.Equal(data, content(addr, size)) {
			t.Errorf("extent %x has %d bytes, %v", addr, len(data), err)
		}
	}
	if damaged := s.Usage().Damaged; damaged > 0 {
		t.Errorf("%d extents count as damaged", damaged)
	}
	work(s)
	testkit.Check(s.Close())
}

func rewrite(s *Store) {
	s.disk.Lock()
	defer s.disk.Unlock()
	testkit.Check(s.rewriteJournal())
}

// moveAll has compaction take every segment, as it does with those whose files are lost.
func moveAll(s *Store) {
	s.mu.Lock()
	for _, seg := range s.segments {
		seg.lost = true
	}
	s.mu.Unlock()
	s.compact()
}

func TestJournalKeepsLaterFieldsForAsLongAsTheirExtent(t *testing.T) {
	config := sampleFolder(t)
	ofSmall := wiretest.GoldenBytes(t, "journal-later", appendPieces(nil, smallAddr, wiretest.Later))
	ofLarge := appendPieces(nil, largeAddr, wiretest.Later)
	appendToFile(config, journalName, append(ofSmall, ofLarge...))
	reopen(t, config, moveAll)
	reopen(t, config, rewrite)
	if filesWith(config, journalName, ofSmall) != 1 || filesWith(config, journalName, ofLarge) != 1 {
		t.Error("the rewritten journal has lost the fields")
	}

	reopen(t, config, func(s *Store) {
		s.Discard(smallAddr)
		testkit.Check(put(s, smallAddr, 10))
		s.persist()
		rewrite(s)
	})
	if filesWith(config, journalName, ofSmall) != 0 {
		t.Error("a new copy has the fields of the one that was discarded")
	}
}

func TestJournalDropsFieldsThatLackAPiece(t *testing.T) {
	pieces := appendPieces(nil, smallAddr, wiretest.Later+wiretest.Later)
	for lost := 0; lost < len(pieces); lost += recordSize {
		journal := append([]byte(journalHeader), pieces...)
		journal[len(journalHeader)+lost] ^= 1
		var extras journalExtras
		damaged := 0
		testkit.Must(replay(bytes.NewReader(journal), &extras, func(record) {}, func() { damaged++ }))
		if len(extras.byAddr) != 0 || damaged != 1 {
			t.Errorf("with damage at %d: %d damaged, and the fields %v", lost, damaged, extras.byAddr)
		}
	}
}

func TestCompactionKeepsLaterFields(t *testing.T) {
	config := sampleFolder(t)
	packed := wiretest.GoldenBytes(t, "segment-later", appendPackedExtra(nil, linkerAddr, wiretest.Later))
	appendToFile(config, "00000003.lnk", packed)
	reopen(t, config, moveAll)
	reopen(t, config, moveAll)
	if filesWith(config, "00000003.lnk", nil) != 0 || filesWith(config, "*.lnk", append(content(linkerAddr, 20), packed...)) != 1 {
		t.Error("the fields have not moved with their extent")
	}
}

func TestLargeFileKeepsLaterFields(t *testing.T) {
	config := sampleFolder(t)
	appendToFile(config, "00000002.ext", []byte(wiretest.Later))
	reopen(t, config, rewrite)
	if filesWith(config, "*.ext", []byte(wiretest.Later)) != 1 {
		t.Error("the file has lost the fields")
	}
}

package lrc

import (
	"slices"
	"testing"

	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
)

func laterMessage() Message {
	m := fullMessage()
	const later = wiretest.Later
	m.extra, m.History[1].extra, m.Pages[1].extra, m.Diffs[0].extra, m.Locks[0].extra = later, later, later, later, later
	return m
}

func TestEveryRecordCarriesLaterFields(t *testing.T) {
	wiretest.Golden(t, "message-later", laterMessage(), (*Message).Visit)
}

// Node 3 stands for a later release. It hands a shard to a node of today, which takes a write and hands the shard on.
func TestHomeKeepsLaterFieldsThroughWritesAndHandovers(t *testing.T) {
	w, p1, _, name, page := trio(t)
	w.locked(p1, name, func() { w.write(p1, page, 0, 7) }, 0)
	first := w.nodes[3].homes[name.Shard]
	stored := first.pages[page.Index]
	stored.extra = wiretest.Later
	first.pages[page.Index], first.log.extra = stored, wiretest.Later

	w.nodes[3].Leave()
	w.run()
	w.setLive(1, 2)
	w.locked(p1, name, func() { w.write(p1, page, 1, 8) }, 0)
	second := w.nodes[1].Home(name.Shard)
	third := 3 - second
	if w.nodes[second].homes[name.Shard].log.To != 2 {
		t.Fatal("the second home has not taken the write")
	}
	w.nodes[second].Leave()
	w.run()

	last := w.nodes[third].homes[name.Shard]
	got := last.pages[page.Index]
	if !slices.Equal(got.Data[:2], []byte{7, 8}) || got.extra != wiretest.Later || last.log.extra != wiretest.Later {
		t.Errorf("the third home has the page %+v and the log %+v", got, last.log)
	}
}

func TestLockKeepsLaterFieldsThroughHandovers(t *testing.T) {
	w, p1, _, name, _ := trio(t)
	w.want(w.acquire(p1, name), nil)
	w.nodes[3].homes[name.Shard].locks[name.Index].extra = wiretest.Later
	w.nodes[3].Leave()
	w.run()
	w.setLive(1, 2)
	second := w.nodes[1].Home(name.Shard)
	w.nodes[second].Leave()
	w.run()
	if got := w.nodes[3-second].homes[name.Shard].locks[name.Index]; got.extra != wiretest.Later || got.Holder != 1 {
		t.Errorf("the third home has the lock %+v", got)
	}
}

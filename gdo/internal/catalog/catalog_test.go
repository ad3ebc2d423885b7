package catalog

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/coherence"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/table"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// inCatalog runs a test in simulated time, with the catalog of a lone node and the notices that this sends.
func inCatalog(t *testing.T, test func(*testing.T, *Catalog, chan notice.Notice)) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
		memory := Must(dsm.Start(dsm.Config{Self: 1, Live: []dsm.NodeID{1}, Transport: network.Listen(1, "dsm")}))
		defer func() { Check(memory.Exit(context.Background())) }()
		sent := make(chan notice.Notice, 16)
		tell := func(_ []dsm.NodeID, n notice.Notice) []*notice.Receipt {
			sent <- n
			return nil
		}
		test(t, New(Config{Self: 1, Memory: memory, Seed: 42, Tell: tell}), sent)
	})
}

// swap returns the value of a key, and replaces it unless value is nil.
func swap(t *testing.T, c *Catalog, key uint64, value []byte) []byte {
	tx := Must(c.table.Begin(t.Context(), key))
	old := bytes.Clone(tx.Get(key))
	if value != nil {
		tx.Put(key, value)
	}
	Check(tx.Commit())
	return old
}

func TestUnreadableRecordIsLeftAloneAndHoldsUpNoOther(t *testing.T) {
	inCatalog(t, func(t *testing.T, c *Catalog, _ chan notice.Notice) {
		damaged := []byte{1, 2, 3}
		swap(t, c, 1, damaged)
		stake := func(l *entry.Listing) { l.Stake(10, "", 0, true) }
		if _, err := c.Edit(t.Context(), 1, stake); !errors.Is(err, entry.ErrUnreadable) {
			t.Errorf("Edit gives %v", err)
		}
		edit := Must(c.EditBatch(t.Context(), []uint64{1, 2}, func(_ int, l *entry.Listing) { stake(l) }))
		if !slices.Equal(edit.Unreadable, []uint64{1}) || !bytes.Equal(swap(t, c, 1, nil), damaged) {
			t.Errorf("the unreadable keys are %v, and the record is now %x", edit.Unreadable, swap(t, c, 1, nil))
		}
		rows := map[uint64]Row{}
		Must(c.Scan(t.Context(), 0, func(row Row) { rows[row.Key] = row }))
		if rows[1].Err == nil || len(rows[2].Entries) != 1 {
			t.Errorf("Scan shows %+v", rows)
		}
	})
}

func TestHoldersHearOnceAtTheEndOfTheirPeriod(t *testing.T) {
	inCatalog(t, func(t *testing.T, c *Catalog, sent chan notice.Notice) {
		swap(t, c, 1, entry.Record{Entries: []entry.Entry{
			{Head: 10, Holders: []dsm.NodeID{2}, Coherence: coherence.Policy{Period: time.Minute}},
			{Head: 20, Holders: []dsm.NodeID{2}, Coherence: coherence.Policy{Pull: true}},
		}}.Encode())
		for range 2 {
			Must(c.Edit(t.Context(), 1, func(l *entry.Listing) { l.Invalidate() }))
		}
		early := len(sent)
		time.Sleep(2 * time.Minute)
		if early != 0 || len(sent) != 1 {
			t.Fatalf("%d notices came early, and %d in all", early, len(sent))
		}
		if got := <-sent; got != (notice.Notice{Kind: notice.Outdate, Key: 1, Head: 10}) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestNoteIsAsReleasedAndComesBackWhole(t *testing.T) {
	inCatalog(t, func(t *testing.T, c *Catalog, _ chan notice.Notice) {
		key := c.Key(Note(7).name())
		add := func(more string) error {
			return c.EditNote(t.Context(), 7, func(old []byte) []byte { return append(old, more...) })
		}
		Check(add("note"))
		wiretest.GoldenBytes(t, "note", append(binary.LittleEndian.AppendUint64(nil, key), swap(t, c, key, nil)...))

		later := string(wire.Extra("").With(99, []byte("later")))
		Check(add(later))
		Check(add(""))
		Must(c.Scan(t.Context(), table.ShardOf(key), func(row Row) { t.Errorf("the note is taken for a record: %+v", row) }))
		if got := swap(t, c, key, []byte{1}); string(got) != "\x00note"+later {
			t.Errorf("the note is now %q", got)
		}
		if err := add("note"); !errors.Is(err, errNotANote) {
			t.Errorf("a note in the place of a record gives %v", err)
		}
	})
}

package catalog

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/dcc-cache/dcc/gdo/internal/ledger"
)

// A Note is the number of a short value that the cluster keeps in the table beside its URLs.
// The catalog does not look into the value, so whatever one node writes reaches the next one whole.
type Note uint16

// name returns the note's counterpart of a URL's name. All releases must agree on it.
// The text that is hashed starts with a space, so that it is not that of any URL.
func (n Note) name() uint64 { return ledger.Name(" " + strconv.Itoa(int(n))) }

// noteTag is the first byte of a note in the table. That of a URL's record counts its entries, and is never zero.
const noteTag = 0

func isNote(value []byte) bool { return len(value) > 0 && value[0] == noteTag }

var errNotANote = errors.New("gdo: the table has something else in the place of a note")

// EditNote replaces a note with what change makes of it, and waits for the home to accept that.
// change runs under the shard's lock.
func (c *Catalog) EditNote(ctx context.Context, note Note, change func(old []byte) []byte) error {
	key := c.Key(note.name())
	tx, err := c.table.Begin(ctx, key)
	if err != nil {
		return err
	}
	var old []byte
	value := tx.Get(key)
	if isNote(value) {
		old = slices.Clone(value[1:])
	} else if len(value) > 0 {
		return errors.Join(errNotANote, tx.Commit())
	}
	tx.Put(key, append([]byte{noteTag}, change(old)...))
	err = tx.Commit()
	if err != nil {
		return err
	}
	return tx.Confirm(ctx)
}

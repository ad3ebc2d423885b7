package store

import (
	"errors"
	"fmt"
	"io"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// maxSend is the most that goes out between two looks at a file's stamp.
const maxSend = 8 << 20

// ErrUnverified says that Send cannot vouch for the file, and that At must read the rest.
var ErrUnverified = errors.New("dsm: the extent must be verified")

// Send copies the start of a readable part of a large extent to w, by sendfile
// where w allows it. Each call must go on where the one before ended.
//
// The bytes are not read, so they are good only if the file has passed its
// checksums and has not changed since. Send looks before each piece, and keeps
// the last byte for a piece of its own, so that a change during the rest is found
// while the copy still looks incomplete. Then the error is ErrCorrupt if wrong
// bytes may have gone out, and otherwise ErrUnverified.
func (r *Reader) Send(w io.Writer, offset, length int64) (int64, error) {
	if r.file == nil && !r.e.hasFileToSend() {
		return 0, ErrUnverified
	}
	if err := r.open(); err != nil {
		return 0, r.failed(err).Err
	}
	if !r.isTrusted() {
		return 0, r.recheck(ErrUnverified)
	}
	if length > 1 && r.e.isSealed() {
		length--
	}
	length = min(length, maxSend)
	if err := rawio.Seek(r.file, offset); err != nil {
		return 0, r.recheck(r.failed(err).Err)
	}
	n, err := io.Copy(w, io.LimitReader(r.file, length))
	r.unread += n
	r.unreadEnd = offset + n
	if n == length {
		return n, err
	}
	// sendfile does not say which side failed.
	if _, unreadable := r.file.ReadAt(make([]byte, 1), offset+n); unreadable != nil {
		return n, r.recheck(r.failed(unreadable).Err)
	}
	return n, err
}

// hasFileToSend is false for an extent that has failed, is sparse, or is small.
func (e *Extent) hasFileToSend() bool {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	return e.large && (e.fill == nil || e.fill.err == nil)
}

// isTrusted reports whether the file can be sent without being read. While it fills, its writer watches it.
func (r *Reader) isTrusted() bool {
	before := r.stamp
	if r.look() != nil {
		return false
	}
	state := r.e.State()
	if !state.Sealed {
		return state.Err == nil
	}
	return state.Verified && (r.stamp == before || before == rawio.Stamp{})
}

// look takes the stamp of a sealed extent's file. If that has changed, all of the file must be verified again.
func (r *Reader) look() error {
	e := r.e
	if !e.isSealed() {
		return nil
	}
	stamp, err := rawio.StampOf(r.file)
	if err != nil {
		return err
	}
	r.stamp = stamp
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	if *e.stamp != stamp {
		*e.stamp = stamp
		e.checked = 0
	}
	return nil
}

// recheck verifies what Send has sent. It returns cause if that was good, and otherwise ErrCorrupt.
func (r *Reader) recheck(cause error) error {
	e := r.e
	e.store.mu.Lock()
	hasSums, size := e.stamp != nil, e.size
	e.store.mu.Unlock()
	at := r.unreadEnd - r.unread
	r.unread = 0
	for hasSums && at < r.unreadEnd {
		data, err := r.readChecked(at, SmallLimit, size)
		if err != nil {
			r.failed(err)
			return fmt.Errorf("%w: %s", ErrCorrupt, err.Error())
		}
		at += int64(len(data))
	}
	return cause
}

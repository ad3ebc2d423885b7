package store

import (
	"os"
	"time"

	"github.com/dcc-cache/dcc/internal/net/rawio"
)

// An Extent is a counted reference: Close it once for each time it was opened.
// It exists while it is open, kept, linked to or being written.
// Its fields are guarded by the store's mu.
type Extent struct {
	store *Store
	fill  *fill  // from creation until it is sealed, or for good if it fails
	data  []byte // of a small extent that is hot, or not on disk
	record
	charged int64
	checked int64 // how much has passed its checksums since the start, or since the stamp changed
	// stamp is that of a large extent's file when checked was last zero, or when the file was written. It is nil before the seal.
	stamp *rawio.Stamp

	opens, links     int32
	kept             bool
	large            bool // has a file of its own
	linker           bool
	unread           bool // warm, but without what its header on disk says
	journalled       bool
	inHotSet         bool
	touched          bool // read since the hot set last looked
	removed, chilled bool // this value is no longer the extent
}

// fill is the state of an extent that is not sealed.
type fill struct {
	begun    bool
	writing  bool
	copying  bool
	written  int64
	err      error
	changed  chan struct{} // made when somebody waits
	unwanted func()
	ended    []func(size int64, sealed bool)
	idle     *time.Timer
	sparse   *sparse // nil if the extent is written in order
}

func (f *fill) notify() {
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// State is an extent at one moment.
type State struct {
	Begun, Sealed bool
	Copying       bool  // filling from another node
	Verified      bool  // sealed, and known to be intact
	Size          int64 // -1 while unknown
	Sparse        bool  // not sealed, and written at any offsets
	Readable      int64 // from the start, without a gap
	Held          int64 // in all
	Sum           uint32
	Born          time.Time
	Link          Addr
	Err           error
	// Changed closes when an extent that is being written has moved on.
	Changed <-chan struct{}
}

// Addr returns the extent's address.
func (e *Extent) Addr() Addr { return e.addr }

// State returns the extent's state.
func (e *Extent) State() State {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	return e.state()
}

func (e *Extent) state() State {
	state := State{Size: e.size, Sum: e.sum, Born: time.Unix(0, e.born), Link: e.linkAddr}
	f := e.fill
	if f == nil {
		state.Begun, state.Sealed, state.Readable = true, true, e.size
		state.Verified, state.Held = e.checked == e.size, e.size
		return state
	}
	state.Begun, state.Readable, state.Err, state.Copying = f.begun, f.written, f.err, f.copying
	if e.size > 0 {
		// The last byte would make the reader's copy look whole.
		state.Readable = min(f.written, e.size-1)
	}
	state.Held = state.Readable
	if p := f.sparse; p != nil {
		state.Sparse, state.Readable, state.Held = true, p.held.Reach(0), p.heldBytes
	}
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	state.Changed = f.changed
	return state
}

// Busy reports whether e is being written, and whether it is open more than once.
func (e *Extent) Busy() (writing, shared bool) {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	return e.fill != nil && e.fill.writing, e.opens > 1
}

// OnEnd has f called when the extent, if it is being written or is sparse, is sealed or given up.
// A sparse extent that is removed because nothing needs it calls nobody.
func (e *Extent) OnEnd(f func(size int64, sealed bool)) {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	if e.fill != nil && (e.fill.writing || e.fill.sparse != nil && e.fill.err == nil) {
		e.fill.ended = append(e.fill.ended, f)
	}
}

// Reopen adds a reference.
func (e *Extent) Reopen() *Extent {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	e.opens++
	return e
}

// Linked opens the extent that e, which is sealed, links to. It returns nil if there is none, or it has failed.
func (e *Extent) Linked() *Extent {
	if e.Load() != nil || e.linkAddr == 0 {
		return nil
	}
	return e.store.Get(e.linkAddr)
}

// Load completes the state of an extent that was cold: its birth, link and checksum.
// After a passing error the extent has not failed, and its state is still incomplete.
func (e *Extent) Load() error {
	e.store.mu.Lock()
	unread := e.unread
	e.store.mu.Unlock()
	if !unread {
		return nil
	}
	_, err := e.readSmall()
	return err
}

func (e *Extent) isSealed() bool {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	return e.fill == nil
}

// Keep makes e stay until Discard, and reports whether it is still there to keep.
func (e *Extent) Keep() bool {
	e.store.mu.Lock()
	defer e.store.mu.Unlock()
	e.kept = e.store.extents[e.addr] == e
	return e.kept
}

// Close drops a reference.
func (e *Extent) Close() {
	e.store.mu.Lock()
	e.opens--
	e.unlockAndReap()
}

func (e *Extent) isNeeded() bool { return (e.kept || e.links > 0) && e.store.extents[e.addr] == e }

// unlockAndReap acts on a reference that was just dropped, and releases mu.
func (e *Extent) unlockAndReap() {
	s := e.store
	needed := e.isNeeded()
	switch f := e.fill; {
	case e.opens > 0:
	case f != nil && f.writing:
		wait := linger
		if !needed {
			wait = 0
		}
		if f.idle != nil {
			f.idle.Stop()
		}
		f.idle = time.AfterFunc(wait, e.checkWanted)
	case !needed && e.linker && e.unread && e.fill == nil: // its link must be let go too
		e.opens++
		s.mu.Unlock()
		if err := e.Load(); isPassing(err) { // the link then stays until the next start
			e.fail(err)
		}
		e.Close()
		return
	case !needed:
		s.mu.Unlock()
		s.remove(e)
		return
	case f != nil && f.sparse != nil:
		s.mu.Unlock()
		f.sparse.rest()
		return
	default:
		s.chill(e)
	}
	s.mu.Unlock()
}

func (e *Extent) checkWanted() {
	var unwanted func()
	e.store.mu.Lock()
	if f := e.fill; f != nil && f.writing && e.opens == 0 {
		unwanted = f.unwanted
	}
	e.store.mu.Unlock()
	if unwanted != nil {
		unwanted()
	}
}

// remove frees e, unless somebody has opened it again meanwhile.
func (s *Store) remove(e *Extent) {
	s.disk.Lock()
	s.mu.Lock()
	if e.removed || e.chilled || e.opens > 0 || e.isNeeded() {
		s.mu.Unlock()
		s.disk.Unlock()
		return
	}
	e.removed = true
	s.used -= e.charged
	s.hot.drop(e)
	if !e.large && e.file != 0 {
		s.vacate(e.record)
	}
	seg, sparse := s.segments[e.file], e.sparseState()
	delete(s.sparse, sparse)
	s.unlockAndUnlist(e)
	if e.linker && seg != nil {
		seg.erase(e.record)
	}
	if e.large {
		s.closeParked(e)
		_ = os.Remove(s.path(e.file, largeSuffix)) // or at the next start
	}
	s.disk.Unlock()
	if sparse != nil {
		sparse.remove()
	}

	if link := s.Get(e.linkAddr); link != nil {
		s.mu.Lock()
		link.links = max(link.links-1, 0) // it may be a later copy than the one that e counted on
		s.mu.Unlock()
		link.Close()
	}
}

// unlockAndUnlist frees e's address for another copy. The caller holds disk, and mu, which it releases.
func (s *Store) unlockAndUnlist(e *Extent) {
	if s.extents[e.addr] == e {
		delete(s.extents, e.addr)
	}
	journalled := e.journalled
	e.journalled, e.kept = false, false
	s.mu.Unlock()
	if journalled {
		s.log(record{addr: e.addr, size: deleted})
	}
}

// fail marks a sealed extent, which the caller has open, as unreadable.
func (e *Extent) fail(err error) {
	s := e.store
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	if e.fill == nil {
		e.fill = &fill{begun: true, err: err}
		if e.journalled {
			s.damaged.Add(1)
		}
	}
	s.unlockAndUnlist(e)
}

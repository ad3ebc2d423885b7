package holdings

// An Event says that a shared holding has come, gone, become popular or stopped growing, or that a URL was written.
type Event struct {
	// ID is unset for a write.
	ID
	// Fetched says that the holding has just come from the origin.
	Fetched bool
	// Written is the name of the URL that was written, or zero.
	Written uint64
}

const maxEvents = 1 << 16

// A journal has the events that have yet to be taken. It is off until they first are, and after too many.
type journal struct {
	on     bool
	events []Event
}

func (j *journal) note(e Event) {
	if j.on && len(j.events) < maxEvents {
		j.events = append(j.events, e)
		return
	}
	j.on = false
	j.events = nil
}

func (j *journal) noteHolding(s *slot, fetched bool) {
	if !s.Is(Local) {
		j.note(Event{ID: s.ID, Fetched: fetched})
	}
}

func (x *Index) note(e Event) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.journal.note(e)
}

// NoteWrite puts a write to a URL among the events, in order with the changes to the holdings.
func (x *Index) NoteWrite(name uint64) { x.note(Event{Written: name}) }

// NoteChange puts a holding among the events again.
func (x *Index) NoteChange(id ID) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if s := x.find(id); s != nil {
		x.journal.noteHolding(s, false)
	}
}

// TakeEvents returns what has happened since the last call, in order. If all is set, or
// the journal was off, an event for every holding follows, and whole is true.
func (x *Index) TakeEvents(all bool) (events []Event, whole bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	events = x.journal.events
	whole = all || !x.journal.on
	if whole {
		for s := range x.allSlots() {
			events = append(events, Event{ID: s.ID})
		}
	}
	x.journal = journal{on: true}
	return events, whole
}

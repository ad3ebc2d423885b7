package cluster

import (
	"errors"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// fsm is trivial because each log entry is a whole roster.
type fsm struct {
	replica *replica
	// revision is that of consensus.
	revision *atomic.Uint64
}

func (f fsm) apply(data []byte) {
	next := decodeRoster(data)
	if next != nil && next.Revision > f.revision.Load() {
		f.revision.Store(next.Revision)
	}
	f.replica.adopt(next)
}

func (f fsm) Apply(entry *raft.Log) any {
	f.apply(entry.Data)
	return nil
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) { return snapshot(f.replica.encode()), nil }

func (f fsm) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(io.LimitReader(source, maxControl))
	f.apply(data)
	return errors.Join(err, source.Close())
}

type snapshot []byte

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	_, err := sink.Write(s)
	if err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}

package cluster

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"
)

// fsm is trivial because each log entry is a whole roster.
type fsm struct{ replica *replica }

func (f fsm) Apply(entry *raft.Log) any {
	f.replica.merge(entry.Data)
	return nil
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) { return snapshot(f.replica.encode()), nil }

func (f fsm) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(io.LimitReader(source, maxControl))
	f.replica.merge(data)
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

package dsm_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// withFolder runs a test on two nodes, and gives it the folder of the first.
func withFolder(t *testing.T, test func(t *testing.T, holder, peer *dsm.Node, dir string)) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(func(_, _ uint64) time.Duration { return time.Millisecond })
		ids, dirs := []dsm.NodeID{1, 2}, []string{t.TempDir(), t.TempDir()}
		ports := []*simnet.Port{network.Listen(1, "dsm"), network.Listen(2, "dsm")}
		var nodes []*dsm.Node
		for i, id := range ids {
			node := must(dsm.Start(dsm.Config{Self: id, Live: ids, Transport: ports[i], Timeout: timeout, Dir: dirs[i]}))
			defer func() { check(node.Exit(context.Background())) }()
			nodes = append(nodes, node)
		}
		check(nodes[1].Ready(t.Context()))
		test(t, nodes[0], nodes[1], dirs[0])
	})
}

// touch sets the time of a folder's large file, so that even a coarse clock shows a change.
func touch(dir string) (path string) {
	path = must(filepath.Glob(filepath.Join(dir, "*.ext")))[0]
	check(os.Chtimes(path, time.Time{}, time.Unix(1, 0)))
	return path
}

func damage(dir string, offset int64) {
	file := must(os.OpenFile(touch(dir), os.O_WRONLY, 0))
	must(file.WriteAt([]byte("damage"), offset))
	check(file.Close())
	touch(dir)
}

// An interrupted is a client that does something once its first bytes have come.
type interrupted struct {
	got       []byte
	interrupt func()
}

func (c *interrupted) Write(p []byte) (int, error) {
	if len(c.got) == 0 {
		c.interrupt()
	}
	c.got = append(c.got, p...)
	return len(p), nil
}

func TestFileThatChangesWhileItIsSent(t *testing.T) {
	const size = 9 << 20 // more than goes out in one piece
	data := testkit.Noise(1, size)
	for name, c := range map[string]struct {
		length int64
		change func(dir string)
		want   error
	}{
		"only its time":        {size, func(dir string) { touch(dir) }, nil},
		"what is going out":    {size, func(dir string) { damage(dir, 1<<20) }, dsm.ErrCorrupt},
		"the end of a range":   {1 << 20, func(dir string) { damage(dir, 1<<20-6) }, dsm.ErrCorrupt},
		"what is still to go":  {size, func(dir string) { damage(dir, size-10) }, dsm.ErrGone},
		"what is out of range": {1 << 20, func(dir string) { damage(dir, 2<<20) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			withFolder(t, func(t *testing.T, holder, _ *dsm.Node, dir string) {
				e := seal(holder, data, nil)
				defer e.Close()
				r := must(e.NewReader(t.Context(), 0, c.length))
				defer func() { check(r.Close()) }()
				client := &interrupted{interrupt: func() { c.change(dir) }}
				n, err := io.Copy(client, r)
				if !errors.Is(err, c.want) || (n == c.length) != (c.want == nil) {
					t.Errorf("got %d bytes and error %v, want %v", n, err, c.want)
				}
				if !errors.Is(err, dsm.ErrCorrupt) && !bytes.HasPrefix(data, client.got) {
					t.Error("wrong bytes passed for good ones")
				}
			})
		})
	}
}

func TestPeerHearsThatAFillingFileWasChanged(t *testing.T) {
	withFolder(t, func(t *testing.T, holder, peer *dsm.Node, dir string) {
		data := testkit.Noise(1, 1<<20)
		e, w := holder.Allocate()
		defer e.Close()
		check(w.Begin(int64(len(data)), nil))
		must(w.Write(data))
		damage(dir, 5)
		follower := must(peer.Open(t.Context(), e.Addr(), from(1)))
		defer follower.Close()
		time.Sleep(time.Second)
		if err := w.Seal(); !errors.Is(err, dsm.ErrCorrupt) {
			t.Errorf("the writer got %v", err)
		}
		if _, err := read(t, follower, 0, -1); !errors.Is(err, dsm.ErrCorrupt) {
			t.Errorf("the follower got %v", err)
		}
	})
}

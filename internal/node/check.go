package node

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"path/filepath"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/ca"
)

// CheckFolder verifies the CA and the cache of a node that is not running, and drops damaged documents.
func CheckFolder(ctx context.Context, data string) (result admin.CheckResult, err error) {
	if ca.Exists(data) {
		if _, err := ca.Open(data); err != nil {
			return result, err
		}
	}
	memory, err := dsm.Start(dsm.Config{Self: 1, Transport: make(unplugged), Dir: filepath.Join(data, cacheDir), DiskLimit: math.MaxInt64 / 2, MemoryLimit: 1})
	if err != nil {
		return result, err
	}
	if result, err = verify(ctx, memory, 0); err == nil && memory.Stats().DiskErrors > 0 {
		err = errors.New("the cache cannot be read or written: check the disk and the folder's owner")
	}
	return result, errors.Join(err, memory.Exit(ctx))
}

// verify reads every document to its end. known is the damage that is no news.
func verify(ctx context.Context, memory *dsm.Node, known uint64) (result admin.CheckResult, err error) {
	read := func(e *dsm.Extent) bool {
		if writing, _ := e.Busy(); writing {
			return true
		}
		r, err := e.NewReader(ctx, 0, -1)
		if err != nil {
			return false
		}
		defer func() { _ = r.Close() }()
		n, err := io.Copy(io.Discard, struct{ io.Reader }{r}) // Read checks each block, where sendfile would not
		result.Bytes += n
		return err == nil
	}
	for _, addr := range memory.Kept(true) {
		head := memory.Local(addr)
		if head == nil {
			continue
		}
		if body := head.Linked(); body != nil {
			if read(head) && read(body) {
				result.Objects++
			} else {
				memory.Discard(addr)
			}
			body.Close()
		} else {
			memory.Discard(addr)
		}
		if head.Close(); ctx.Err() != nil {
			break
		}
	}
	result.Damaged = memory.Stats().Damaged - known
	return result, ctx.Err()
}

// unplugged is a transport to nowhere.
type unplugged chan struct{}

func (unplugged) Dial(context.Context, dsm.NodeID) (net.Conn, error) { return nil, net.ErrClosed }

func (u unplugged) Accept() (dsm.NodeID, net.Conn, error) {
	<-u
	return 0, nil, net.ErrClosed
}

func (u unplugged) Close() error {
	close(u)
	return nil
}

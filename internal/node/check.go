package node

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/machine/clients"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// CheckFolder verifies the files of a node that is not running, and drops damaged documents.
func CheckFolder(ctx context.Context, data string, folder *cluster.Folder) (admin.CheckResult, error) {
	found := FolderTroubles(data, folder)
	for _, err := range found {
		if !trouble.Is(err) {
			return admin.CheckResult{}, err
		}
	}
	dir := cacheFolderIn(data)
	memory, err := dsm.Start(dsm.Config{Self: 1, Transport: newUnplugged(), Dir: dir, DiskLimit: math.MaxInt64 / 2, MemoryLimit: 1})
	if err != nil {
		return admin.CheckResult{}, err
	}
	result, err := verify(ctx, memory, 0)
	if memory.Stats().DiskErrors > 0 {
		found = append(found, trouble.New(dir, "cannot be read or written", "check the disk and the folder's owner"))
	}
	result.Files = damagedFiles(found)
	return result, errors.Join(err, memory.Exit(ctx))
}

// FolderTroubles reads the files of a node that is not running, short of its cache, and changes none.
func FolderTroubles(data string, folder *cluster.Folder) []error {
	found := folder.Check()
	if ca.Exists(data) {
		_, err := ca.Open(data)
		found = errors.Join(found, err)
	}
	return trouble.Split(errors.Join(found, checkPublished(data)))
}

// checkPublished names the damaged files among those that a node writes for its clients.
func checkPublished(data string) (found error) {
	const remedy = "start the node, which writes it again"
	if !ca.Exists(data) { // no node has got as far as writing them
		return nil
	}
	if _, err := clients.Load(data); err != nil {
		found = trouble.New(filepath.Join(data, addressFile), "is missing or damaged", remedy)
	}
	authority, _ := ca.Open(data) // the caller reports its error
	for _, name := range []string{ca.PublishedFile, bundleFile} {
		path := filepath.Join(data, name)
		text, _ := os.ReadFile(path)
		whole := len(text) > 0 && bytes.Equal(text, clients.CertificatesIn(text))
		if !whole || authority != nil && !bytes.Contains(text, authority.PEM()) {
			found = errors.Join(found, trouble.New(path, "is missing or damaged", remedy))
		}
	}
	return found
}

// check is CheckFolder for a running node, which first mends what it can.
func (n *Node) check(ctx context.Context, _ none) (admin.CheckResult, error) {
	c := n.hold()
	defer c.release()
	found := n.mendFiles()
	if c.standIn != nil {
		found = errors.Join(c.standIn.check(), found)
	} else {
		found = errors.Join(c.cluster.Check(), found)
	}
	result, err := verify(ctx, c.cache.Memory, c.cache.Memory.Stats().Damaged)
	result.Files = damagedFiles(trouble.Split(found))
	return result, err
}

func damagedFiles(found []error) []admin.DamagedFile {
	files := []admin.DamagedFile{}
	for _, err := range found {
		file := admin.DamagedFile{Text: err.Error()}
		if known, ok := errors.AsType[*trouble.Error](err); ok {
			file.Path = known.Path
		}
		if !slices.Contains(files, file) {
			files = append(files, file)
		}
	}
	return files
}

// verify reads all that the node has of every document. known is the damage that is no news.
func verify(ctx context.Context, memory *dsm.Node, known uint64) (result admin.CheckResult, err error) {
	read := func(e *dsm.Extent) bool {
		if writing, _ := e.Busy(); writing {
			return true
		}
		if _, sparse := e.Held(); sparse { // A gap is no damage, and a damaged part costs only itself.
			result.Bytes += e.VerifyHeld(ctx)
			return e.Err() == nil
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
		head.Close()
		if ctx.Err() != nil {
			break
		}
	}
	result.Damaged = memory.Stats().Damaged - known
	return result, ctx.Err()
}

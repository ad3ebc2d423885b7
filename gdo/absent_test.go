package gdo

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var passing = flag.Int("documents", 2000, "how many documents pass through a directory while a member is away")

// read finds a URL in the cluster, or else publishes a version of it. It returns the digest, and whether a peer's copy was a hit.
func (d *Directory) read(ctx context.Context, url string, current uint64) (digest uint64, isPeerHit bool) {
	s := d.Search(&Query{URL: url}, nil)
	defer s.Close()
	for doc := s.Next(ctx); doc != nil; doc = s.Next(ctx) {
		d.finishCopy(doc)
		if !doc.Doubted {
			return doc.stored.Digest, doc.FromPeer
		}
	}
	label := Label{Digest: current, Lifetime: 1000 * time.Hour, FreshFor: 1000 * time.Hour}
	doc, body, err := s.Publish(label, []byte("head"), 4)
	Check(err)
	defer doc.Close()
	Must(body.Write([]byte("body")))
	Check(body.Seal())
	return current, false
}

// Node 1 keeps every document, node 2 serves and evicts them, and node 3 is away.
// For the figures in the manual: -run PeerHits -v -timeout 0 -args -documents 500000
func TestPeerHitsDoNotDependOnAnAbsentMember(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
		smallCache := min(int64(*passing)*100, 4<<20)
		var nodes []*Directory
		var folders []string
		for i, limit := range []int64{1 << 30, smallCache, smallCache} {
			id, folder := dsm.NodeID(i+1), t.TempDir()
			memory := Must(dsm.Start(dsm.Config{Self: id, Live: []dsm.NodeID{id}, Transport: network.Listen(id, "dsm"), Dir: folder, DiskLimit: limit}))
			defer func() { Check(memory.Exit(context.Background())) }()
			d := Must(Open(Config{
				Self: id, Memory: memory, Notices: network.Listen(id, "notices"), Timeout: time.Second, Copies: 1,
				Thresholds: filepath.Join(folder, "thresholds"), Members: func() []dsm.NodeID { return []dsm.NodeID{1, 2, 3} },
			}))
			defer func() { Check(d.Close()) }()
			nodes = append(nodes, d)
			folders = append(folders, folder)
		}
		join := func(live ...dsm.NodeID) {
			for _, id := range live {
				nodes[id-1].memory.SetLive(live)
			}
			time.Sleep(30 * time.Second)
		}
		keeper, reader, absentee := nodes[0], nodes[1], nodes[2]
		urlOf := func(i int) string { return fmt.Sprint("http://a/", i) }
		absentee.read(ctx, url, 1)
		join(1, 2)
		reader.Saw(url, Label{Digest: 2})

		const clients = 64
		var group sync.WaitGroup
		for client := range clients {
			group.Go(func() {
				for i := client; i < *passing; i += clients {
					keeper.read(ctx, urlOf(i), 1)
					time.Sleep(50 * time.Millisecond)
					reader.read(ctx, urlOf(i), 1)
				}
			})
		}
		group.Wait()
		time.Sleep(30 * time.Second)
		left := reader.Thresholds()
		asked, hits := 0, 0
		for i := 0; i < *passing/2; i += max(*passing/2000, 1) {
			asked++
			if _, isPeerHit := reader.read(ctx, urlOf(i), 1); isPeerHit {
				hits++
			}
		}
		var size int64
		for _, file := range Must(os.ReadDir(folders[1])) {
			if info, err := file.Info(); err == nil {
				size += info.Size()
			}
		}
		t.Logf("%d peer hits of %d, %d thresholds left, %d KiB on disk for a cache of %d KiB", hits, asked, left, size>>10, smallCache>>10)
		if hits < asked*99/100 || left > 0 || size > smallCache+34<<20 {
			t.Error("the absent member has cost hits, memory or disk")
		}

		join(1, 2, 3)
		if digest, _ := reader.read(ctx, url, 2); digest != 2 {
			t.Error("the reader has gone back to the absent member's version")
		}
	})
}

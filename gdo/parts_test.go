package gdo

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestHoldingGrowsWithItsPartsAfterItsDocumentIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const step = 256 << 10
		network := simnet.New(func(_, _ uint64) time.Duration { return 0 })
		memory := Must(dsm.Start(dsm.Config{Self: 1, Live: []dsm.NodeID{1}, Transport: network.Listen(1, "dsm"), Dir: t.TempDir()}))
		defer func() { Check(memory.Exit(context.Background())) }()
		d := Must(Open(Config{Self: 1, Memory: memory, Notices: network.Listen(1, "notices"), Timeout: time.Second, Copies: 1}))
		defer func() { Check(d.Close()) }()
		s := d.Search(&Query{URL: url}, nil)
		defer s.Close()
		s.Next(t.Context())
		doc, writer, err := s.PublishPart(fresh, []byte("head"), dsm.Part{Size: 1 << 30, Length: 2 * step, Source: "a", Resumable: true})
		Check(err)
		doc.Close()
		for want := int64(step); want <= 2*step; want += step {
			Must(writer.Write(make([]byte, step)))
			time.Sleep(2 * watchInterval)
			if got := d.held.Bytes(holdings.LastCopies); got != want {
				t.Errorf("the index counts %d bytes, want %d", got, want)
			}
		}
		Check(writer.Seal())
	})
}

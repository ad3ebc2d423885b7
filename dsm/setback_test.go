package dsm_test

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/net/simnet"
	"github.com/dcc-cache/dcc/internal/setback"
)

func TestNodeSaysWhyItPassesOverAHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(func(_, _ uint64) time.Duration { return time.Millisecond })
		ids := []dsm.NodeID{1, 2, 3}
		ports := []*simnet.Port{network.Listen(1, "dsm"), network.Listen(2, "dsm"), network.Listen(3, "dsm")}
		var counts [3]setback.Counts
		var nodes []*dsm.Node
		for i, id := range ids {
			logger := counts[i].Logger(slog.New(slog.DiscardHandler))
			node := must(dsm.Start(dsm.Config{Self: id, Live: ids, Transport: ports[i], Timeout: timeout, Logger: logger}))
			defer func() { check(node.Exit(context.Background())) }()
			nodes = append(nodes, node)
		}
		check(nodes[0].Ready(t.Context()))
		wantOnce := func(reasons ...setback.Reason) {
			t.Helper()
			got := counts[0].Snapshot()
			for _, reason := range reasons {
				if got[reason] != 1 {
					t.Errorf("got %v, want one %s", got, reason)
				}
			}
		}

		first, second := seal(nodes[2], []byte("first"), nil), seal(nodes[2], []byte("second"), nil)
		defer first.Close()
		defer second.Close()
		must(nodes[0].Open(t.Context(), first.Addr(), from(1, 9, 2, 3))).Close()
		wantOnce("holder_skipped", "holder_lacks_extent")

		network.Cut(func(from, _ uint64) bool { return from == 2 })
		defer network.Cut(nil)
		_, err := nodes[0].Open(t.Context(), second.Addr(), from(2, 3))
		if err == nil {
			t.Error("a silent holder did not use up the time")
		}
		wantOnce("holder_silent", "holder_not_reached")
	})
}

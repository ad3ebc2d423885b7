package cluster

import (
	"log/slog"
	"net/netip"
	"testing"
)

func TestNodeThatWasJustCalledSuspectsNoFirewall(t *testing.T) {
	s := &self{warnings: newWarningList(slog.New(slog.DiscardHandler))}
	neighbour := netip.MustParseAddrPort("192.0.2.1:7951")
	var watch callWatch
	watch.expect(s, neighbour)
	if watch.since.IsZero() {
		t.Error("a node that nobody has called awaits no call")
	}
	watch.noteCall(s)
	watch.expect(s, neighbour)
	if !watch.since.IsZero() {
		t.Error("a node that was just called would blame its firewall")
	}
}

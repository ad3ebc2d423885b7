package lan

import (
	"io"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func newNetwork(t *testing.T) *Network {
	Need(t, "shaped links", Available())
	network := Must(New(Config{Queue: 100 * time.Millisecond}))
	t.Cleanup(network.Close)
	return network
}

func TestSentCountsPayloadOnly(t *testing.T) {
	const size = 1 << 20
	network := newNetwork(t)
	sender, receiver := Must(network.Add(40*Mbit)), Must(network.Add(40*Mbit))
	listener := Must(sender.Listen(80))
	defer func() { _ = listener.Close() }()
	go func() {
		conn := Must(listener.Accept())
		Must(conn.Write(make([]byte, size)))
		Check(conn.Close())
	}()
	conn := Must(receiver.Dial(t.Context(), "tcp", listener.Addr().String()))
	Must(io.Copy(io.Discard, conn))
	Check(conn.Close())
	// With the headers it would be 4.6% more.
	if sent := Must(sender.Sent()); sent < size*99/100 || sent > size*103/100 {
		t.Errorf("the sender sent %d bytes, not about %d", sent, size)
	}
	if sent := Must(receiver.Sent()); sent > size/100 {
		t.Errorf("the receiver sent %d bytes", sent)
	}
}

func TestLinksAreShapedAtBothEnds(t *testing.T) {
	network := newNetwork(t)
	host := Must(network.Add(40 * Mbit))
	Check(host.Shape(2 * Mbit))
	for _, end := range []*namespace{host.space, network.bridge} {
		if shown := string(Must(end.runTool("tc", "", "qdisc", "show"))); !strings.Contains(shown, "rate 2Mbit") {
			t.Errorf("one end has %s", shown)
		}
	}
}

func TestNetworksKeepToThemselves(t *testing.T) {
	before := len(Must(net.Interfaces()))
	for range 2 {
		host := Must(newNetwork(t).Add(Mbit))
		listener := Must(host.Listen(80)) // both have the same address
		t.Cleanup(func() { _ = listener.Close() })
		routes := string(Must(host.Output(exec.CommandContext(t.Context(), "cat", "/proc/self/net/route"))))
		if strings.Count(routes, "\n") != 2 || !strings.Contains(routes, "eth0") {
			t.Errorf("a host should have a route to its subnet and no other:\n%s", routes)
		}
	}
	if after := len(Must(net.Interfaces())); after != before {
		t.Errorf("this process had %d interfaces, and now has %d", before, after)
	}
}

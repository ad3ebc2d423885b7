package traffic

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestATunnelCountsWhileItIsOpenAndOnlyOnce(t *testing.T) {
	var logged []Request
	log := &Log{Observe: func(r Request) { logged = append(logged, r) }}
	tunnel := log.OpenTunnel(Request{URL: "Video.test:443"})
	tunnel.Received([]byte{tlsHandshake, 3, 3})
	tunnel.Received(make([]byte, settleAfter))
	tunnel.Received(make([]byte, 10))
	want := Count{Requests: 1, Bytes: settleAfter + 13}
	check := func(open int) {
		t.Helper()
		var charted Count
		for _, period := range log.Series(0, time.Now()) {
			charted.add(period[Tunnel])
		}
		targets, all := log.Targets()
		if charted != want || all != want || !slices.Equal(targets, []Target{{Addr: "video.test:443", Count: want, Open: open}}) {
			t.Errorf("with %d open: %v in the charts, %v in all, and %v", open, charted, all, targets)
		}
	}
	check(1)
	tunnel.Close()
	tunnel.Close()
	check(0)
	if len(logged) != 1 || logged[0].Bytes != want.Bytes || logged[0].Source != Tunnel || len(log.Recent()) != 1 {
		t.Errorf("logged %v", logged)
	}
}

func TestTargetsAreBoundedAndKeepTheLargest(t *testing.T) {
	log := &Log{}
	pass := func(r Request, data string) {
		tunnel := log.OpenTunnel(r)
		tunnel.Received([]byte(data))
		tunnel.Close()
	}
	pass(Request{URL: "git.test:22"}, "SSH-2.0")
	pass(Request{URL: "anothers.test:443", Client: "192.0.2.7:1000"}, "\x16 and many more bytes")
	for i := range 3 * maxTargets {
		pass(Request{URL: fmt.Sprintf("%d.test:443", i)}, "\x16")
	}
	targets, all := log.Targets()
	first := Target{Addr: "git.test:22", Count: Count{Requests: 1, Bytes: 7}, NotTLS: true}
	if len(targets) != maxTargets || targets[0] != first || all != (Count{Requests: 3*maxTargets + 2, Bytes: 3*maxTargets + 7 + 21}) {
		t.Errorf("%d targets, the first %v, and %v in all", len(targets), targets[0], all)
	}
}

func BenchmarkTunnelRead(b *testing.B) {
	tunnel, data := new(Log).OpenTunnel(Request{URL: "video.test:443"}), make([]byte, 32<<10)
	for b.Loop() {
		tunnel.Received(data)
	}
}

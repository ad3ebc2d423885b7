package scenario

import (
	"fmt"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// fill has node fetch count documents.
func (l *lab) fill(node, count int) {
	l.Helper()
	l.serve("*", "body", forAnHour)
	l.wantAll(node, count, stored)
}

func (l *lab) wantAll(node, count int, status string) {
	l.Helper()
	for i := range count {
		l.get(node, pathNumber(i)).is(200, "body", status)
	}
}

func TestKilledNodeFailsNoRequestAndTheDirectoryHeals(t *testing.T) {
	inLabWith(t, options{nodes: 4}, func(l *lab) {
		l.fill(1, 60)
		l.kill(3)
		for i := range 60 {
			l.get(2, fmt.Sprint("/new", i)).is(200, "body", stored)
		}
		l.gossip()
		l.settle()
		l.wantAll(4, 60, peerHit)
		for i := range 60 {
			l.get(4, fmt.Sprint("/new", i)).is(200, "body", peerHit)
		}
	})
}

func TestSilentPeerDelaysOneRequestByOneTimeout(t *testing.T) {
	inLab(t, func(l *lab) {
		l.fill(3, 40)
		l.settle()
		l.silence(3)
		delayed := 0
		for i := range 40 {
			took := l.get(1, pathNumber(i)).is(200, "body", stored).took
			if took > 10*roundTrip {
				delayed++
			}
			if took > peerTimeout+roundTrip {
				l.Errorf("a request took %v", took)
			}
		}
		if delayed > 2 {
			l.Errorf("%d requests were delayed", delayed)
		}
	})
}

func TestJoinAndCleanStopLoseNoEntry(t *testing.T) {
	inLab(t, func(l *lab) {
		l.fill(1, 60)
		l.settle()
		before := l.node(1).Memory.Stats().Diffs
		l.start(4)
		l.stop(3)
		l.wantAll(4, 60, peerHit)
		if again := l.node(1).Memory.Stats().Diffs - before; again > 0 {
			l.Errorf("the holder registered again, with %d diffs", again)
		}
	})
}

func TestRestartServesItsOwnAndItsPeers(t *testing.T) {
	inLab(t, func(l *lab) {
		l.fill(1, 30)
		large := noise(1, 1<<20)
		l.serve("/large", large, forAnHour)
		l.get(1, "/large")
		l.kill(1)
		l.stopOrigin()
		time.Sleep(time.Minute)
		l.start(1)
		l.wantAll(1, 30, localHit)
		l.wantAll(2, 30, peerHit)
		l.get(2, "/large").is(200, large, peerHit).has("Age", "60")
	})
}

func TestTransferGoesOnWhenItsSourceDies(t *testing.T) {
	body := noise(1, 1<<20)
	changed := body[:100] + "changed" + body[107:]
	for _, c := range []struct {
		name                string
		before, after       []string
		newBody, wantsRange string
	}{
		{"by strong validator", []string{`Etag: "1"`}, []string{`Etag: "1"`}, body, "bytes=300000-1048575"},
		{"by comparing", nil, nil, body, ""},
		{"by comparing, since a weak validator proves nothing", []string{`Etag: W/"1"`}, []string{`Etag: W/"1"`}, changed, ""},
		{"not if the validator changed", []string{`Etag: "1"`}, []string{`Etag: "2"`}, changed, "bytes=300000-1048575"},
		{"not if the bytes changed", nil, nil, changed, ""},
	} {
		for name, fail := range map[string]func(*lab){"killed": func(l *lab) { l.kill(1) }, "silent": func(l *lab) { l.silence(1) }} {
			t.Run(c.name+" "+name, func(t *testing.T) {
				inLab(t, func(l *lab) {
					l.handle("/", trickle(100_000, document(body, append(c.before, forAnHour)...)))
					go l.get(1, "/")
					time.Sleep(time.Second / 2)
					response := Must(l.open(l.Context(), 2, "GET", "/"))
					time.Sleep(2 * time.Second)
					l.serve("/", c.newBody, append(c.after, forAnHour)...)
					fail(l)
					if r := l.finish(response); c.newBody == body {
						r.is(200, body, peerHit)
					} else {
						r.isCutShort()
					}
					if got := l.seen("/")[1].Header.Get("Range"); got != c.wantsRange {
						l.Errorf("the second request had Range %q", got)
					}
					time.Sleep(time.Minute)
				})
			})
		}
	}
}

func TestStalledFillDoesNotHoldNewcomers(t *testing.T) {
	inLab(t, func(l *lab) {
		body := noise(1, 100_000)
		l.handle("/", stallAfter(50_000, document(body, forAnHour)))
		go l.get(1, "/")
		time.Sleep(time.Second)
		l.serve("/", body, forAnHour)
		l.get(2, "/").is(200, body, peerHit)
		if took := l.get(3, "/").is(200, body, stored).took; took > time.Second {
			l.Errorf("the next request took %v", took)
		}
	})
}

package simnet

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

const mib = 1 << 20

// A room is a network with no delay, in simulated time.
type room struct {
	*Network
	t     *testing.T
	start time.Time
}

func inRoom(t *testing.T, test func(r *room)) {
	synctest.Test(t, func(t *testing.T) {
		test(&room{New(func(_, _ uint64) time.Duration { return 0 }), t, time.Now()})
	})
}

func (r *room) pair(from, to uint64) (near, far net.Conn) {
	dialler := r.Listen(from, "test")
	port := r.Listen(to, "test")
	near, err := dialler.Dial(r.t.Context(), to)
	if err != nil {
		r.t.Fatal(err)
	}
	_, far, _ = port.Accept()
	return near, far
}

// push writes size bytes in the background, and closes conn. The channel gets the write's error.
func push(conn net.Conn, size int) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := conn.Write(make([]byte, size))
		_ = conn.Close()
		result <- err
	}()
	return result
}

// expect reads conn to its end, which must come after size bytes, and within 3% of so many seconds from the start.
func (r *room) expect(conn net.Conn, size int, seconds float64) {
	got, err := io.Copy(io.Discard, conn)
	took := time.Since(r.start).Seconds()
	if err != nil || got != int64(size) || took < seconds*0.97 || took > seconds*1.03 {
		r.t.Errorf("read %d bytes in %.3f s (%v), want %d in %.3f s", got, took, err, size, seconds)
	}
}

func TestFlowsShareLinksFairly(t *testing.T) {
	type transfer struct {
		from, to uint64
		seconds  float64
	}
	for name, test := range map[string]struct {
		rates     map[uint64]int64
		transfers []transfer
	}{
		"no rate":         {nil, []transfer{{1, 2, 0}}},
		"loopback":        {map[uint64]int64{1: mib}, []transfer{{1, 1, 0}}},
		"equal links":     {map[uint64]int64{1: mib, 2: mib}, []transfer{{1, 2, 4}, {2, 1, 4}}},
		"one uplink":      {map[uint64]int64{1: mib}, []transfer{{1, 2, 12}, {1, 3, 12}, {1, 4, 12}}},
		"one downlink":    {map[uint64]int64{1: mib, 2: 8 * mib}, []transfer{{2, 1, 8}, {3, 1, 8}}},
		"one slow reader": {map[uint64]int64{1: mib, 2: mib / 10}, []transfer{{1, 2, 40}, {1, 3, 4 / 0.9}}},
	} {
		t.Run(name, func(t *testing.T) {
			inRoom(t, func(r *room) {
				for host, rate := range test.rates {
					r.SetRate(host, rate, rate)
				}
				var readers sync.WaitGroup
				for _, transfer := range test.transfers {
					near, far := r.pair(transfer.from, transfer.to)
					push(near, 4*mib)
					readers.Go(func() { r.expect(far, 4*mib, transfer.seconds) })
				}
				readers.Wait()
			})
		})
	}
}

func TestSmallMessageWaitsForOnePacket(t *testing.T) {
	inRoom(t, func(r *room) {
		r.SetRate(1, mib, mib)
		bulk, reader := r.pair(1, 2)
		push(bulk, mib)
		synctest.Wait()
		near, far := r.pair(1, 2)
		push(near, 10)
		r.expect(far, 10, float64(packetSize)/mib)
		r.expect(reader, mib, 1)
	})
}

func TestRateChangesInMidPacket(t *testing.T) {
	inRoom(t, func(r *room) {
		r.SetRate(1, 1, 1)
		near, far := r.pair(1, 2)
		push(near, 4*mib)
		time.AfterFunc(time.Second, func() { r.SetRate(1, mib, mib) })
		time.AfterFunc(2*time.Second, func() { r.SetRate(1, 0, 0) })
		r.expect(far, 4*mib, 2)
		if sent := r.Sent(1); sent != 4*mib {
			r.t.Errorf("sent %d bytes", sent)
		}
	})
}

func TestCutFlowLeavesTheLinkToOthers(t *testing.T) {
	inRoom(t, func(r *room) {
		r.SetRate(1, mib, mib)
		toSleeper, sleeper := r.pair(1, 2)
		near, far := r.pair(1, 3)
		r.Cut(func(_, to uint64) bool { return to == 2 })
		push(toSleeper, window)
		push(near, mib)
		r.expect(far, mib, 1)
		r.Cut(nil)
		r.expect(sleeper, window, 1.25)
	})
}

func TestBlockedWriteEnds(t *testing.T) {
	for name, test := range map[string]struct {
		end  func(r *room, near, far net.Conn)
		want error
	}{
		"deadline":       {func(_ *room, near, _ net.Conn) { _ = near.SetDeadline(time.Now().Add(time.Second)) }, os.ErrDeadlineExceeded},
		"writer closes":  {func(_ *room, near, _ net.Conn) { _ = near.Close() }, errBrokenPipe},
		"reader closes":  {func(_ *room, _, far net.Conn) { _ = far.Close() }, errBrokenPipe},
		"writer crashes": {func(r *room, _, _ net.Conn) { r.Crash(1) }, errBrokenPipe},
		"reader crashes": {func(r *room, _, _ net.Conn) { r.Crash(2) }, errBrokenPipe},
		"break":          {func(r *room, _, _ net.Conn) { r.Break(func(_, _ uint64) bool { return true }) }, errBrokenPipe},
	} {
		t.Run(name, func(t *testing.T) {
			inRoom(t, func(r *room) {
				r.SetRate(2, mib, mib)
				near, far := r.pair(1, 2)
				result := push(near, mib)
				time.Sleep(time.Minute)
				test.end(r, near, far)
				err := <-result
				if !errors.Is(err, test.want) || r.Sent(1) != window {
					r.t.Errorf("the write ended with %v after %d bytes", err, r.Sent(1))
				}
			})
		})
	}
}

func TestUnsentBytesAreLost(t *testing.T) {
	for name, end := range map[string]func(r *room, far net.Conn){
		"reader closes":  func(_ *room, far net.Conn) { _ = far.Close() },
		"writer crashes": func(r *room, _ net.Conn) { r.Crash(1) },
		"break":          func(r *room, _ net.Conn) { r.Break(func(from, _ uint64) bool { return from == 1 }) },
	} {
		t.Run(name, func(t *testing.T) {
			inRoom(t, func(r *room) {
				r.SetRate(1, packetSize, 0)
				near, far := r.pair(1, 2)
				push(near, window)
				time.Sleep(2500 * time.Millisecond)
				end(r, far)
				time.Sleep(time.Minute)
				got, _ := io.Copy(io.Discard, far)
				if sent := r.Sent(1); sent != 2*packetSize || got > sent {
					r.t.Errorf("%d bytes were sent and %d read, want two packets at most", sent, got)
				}
			})
		})
	}
}

func TestChainOf250ForwardsAtTheRateOfOneLink(t *testing.T) {
	inRoom(t, func(r *room) {
		const hosts, rate = 250, 5_000_000
		body := make([]byte, 4*mib)
		_, _ = rand.NewChaCha8([32]byte{}).Read(body)
		var source io.Reader = bytes.NewReader(body)
		for host := range uint64(hosts) {
			r.SetRate(host, rate, rate)
			near, far := r.pair(host, host+1)
			go func(source io.Reader) {
				_, _ = io.Copy(near, source)
				_ = near.Close()
			}(source)
			source = far
		}
		got, _ := io.ReadAll(source)
		if !bytes.Equal(got, body) {
			r.t.Error("the body changed on its way")
		}
		// Each link adds the time of one packet.
		limit := time.Duration(len(body)+2*hosts*packetSize) * time.Second / rate
		if took := time.Since(r.start); took > limit {
			r.t.Errorf("took %v, want %v at most", took, limit)
		}
	})
}

func TestConnectionHasTheLowerLevel(t *testing.T) {
	inRoom(t, func(r *room) {
		r.SetLevel(3, wire.FirstLevel)
		for to, want := range map[uint64]wire.Level{2: wire.OwnLevel, 3: wire.FirstLevel} {
			near, far := r.pair(1, to)
			if near.(*conn).Level() != want || far.(*conn).Level() != want {
				r.t.Errorf("the connection to %d is not at level %d", to, want)
			}
		}
	})
}

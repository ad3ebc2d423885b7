package upload

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A sink is a connection that notes when bytes come. It fails from its deadline on.
type sink struct {
	net.Conn
	deadline, last time.Time
	bytes          int64
	longestSilence time.Duration
}

func (s *sink) Write(p []byte) (int, error) {
	s.longestSilence = max(s.longestSilence, time.Since(s.last))
	s.last = time.Now()
	if !s.last.Before(s.deadline) {
		return 0, os.ErrDeadlineExceeded
	}
	s.bytes += int64(len(p))
	return len(p), nil
}

const floodSeconds = 2

// flood has one writer for each size, which repeats writes of that size for floodSeconds.
func flood(l *Limiter, sizes ...int) []*sink {
	var sinks []*sink
	var writers sync.WaitGroup
	for _, size := range sizes {
		s := &sink{last: time.Now(), deadline: time.Now().Add(floodSeconds * time.Second)}
		sinks = append(sinks, s)
		writers.Go(func() {
			conn, data := l.Wrap(s), make([]byte, size)
			for err := error(nil); err == nil; {
				_, err = conn.Write(data)
			}
		})
	}
	writers.Wait()
	return sinks
}

func dozen(sizes ...int) (all []int) {
	for range 12 {
		all = append(all, sizes...)
	}
	return all
}

func TestWritersShareTheRateAndNoneFallsSilent(t *testing.T) {
	const large = 256 << 10
	for name, sizes := range map[string][]int{
		"one":             {large},
		"a dozen":         dozen(large),
		"small documents": dozen(smallWrite),
		"both":            dozen(large, 2000),
	} {
		for _, rate := range []int64{MinRate, 5_000_000} {
			t.Run(fmt.Sprint(name, " at ", rate), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					allowed := floodSeconds * rate
					// At the lowest rate, one small write that goes ahead takes 41 ms of it.
					silence := 55*time.Millisecond + time.Duration(2*smallWrite*int64(time.Second)/rate)
					var total int64
					for i, s := range flood(NewLimiter(rate), sizes...) {
						total += s.bytes
						if s.longestSilence > silence || s.bytes < allowed/int64(len(sizes))/2 {
							t.Errorf("reader %d got %d bytes, with a silence of %v", i, s.bytes, s.longestSilence)
						}
					}
					if total < allowed*97/100 || total > allowed*104/100 {
						t.Errorf("%d bytes went out, want %d", total, allowed)
					}
				})
			})
		}
	}
}

func TestSmallWriteDoesNotWaitBehindLargeOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(MinRate)
		var flooding sync.WaitGroup
		flooding.Go(func() { flood(l, dozen(1<<20)...) })
		defer flooding.Wait()
		conn := l.Wrap(&sink{deadline: time.Now().Add(time.Hour)})
		for _, size := range []int{3, 500, smallWrite} {
			time.Sleep(300 * time.Millisecond)
			start := time.Now()
			n, err := conn.Write(make([]byte, size))
			if n != size || err != nil || time.Since(start) != 0 {
				t.Errorf("%d of %d bytes took %v: %v", n, size, time.Since(start), err)
			}
		}
	})
}

func TestReaderThatStopsDelaysNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(MinRate)
		stuck, reader := net.Pipe()
		result := make(chan error)
		go func() {
			_, err := l.Wrap(stuck).Write(make([]byte, 1<<20))
			result <- err
		}()
		if got := flood(l, 1<<20)[0].bytes; got < floodSeconds*MinRate {
			t.Errorf("the other reader got only %d bytes", got)
		}
		_ = reader.Close()
		if err := <-result; !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("the write ended with %v", err)
		}
	})
}

func TestPiecesMakeUpTheWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data := make([]byte, 100_003)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		writer, reader := net.Pipe()
		go func() {
			_, _ = NewLimiter(MinRate).Wrap(writer).Write(data)
			_ = writer.Close()
		}()
		got, err := io.ReadAll(reader)
		if err != nil || !bytes.Equal(got, data) {
			t.Errorf("got %d other bytes, and %v", len(got), err)
		}
	})
}

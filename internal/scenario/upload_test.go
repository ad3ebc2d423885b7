package scenario

import (
	"testing"
	"time"
)

// wantSeconds checks that a transfer took no less than the rate allows, and at most a tenth more.
func (l *lab) wantSeconds(took time.Duration, bytes int) {
	l.Helper()
	want := float64(bytes) / float64(l.uploadRate)
	if took.Seconds() < want*0.95 || took.Seconds() > want*1.1 {
		l.Errorf("%d bytes took %v, want %.2f s", bytes, took, want)
	}
}

func TestUploadRateBoundsWhatPeersGetAndNotWhatClientsDo(t *testing.T) {
	inLabWith(t, options{nodes: 2, uploadRate: 1_000_000}, func(l *lab) {
		// The origin is slower still, so that the peer is the better source.
		const documents, size = 12, 300_000
		l.serve("/small", "small", forAnHour)
		l.get(1, "/small")
		for i := range documents {
			l.handle(pathNumber(i), pace(10_000, time.Second, document(noise(i, size), forAnHour)))
			l.get(1, pathNumber(i))
		}
		l.settle()
		start := time.Now()
		l.crowd(documents+1, func(i, _ int) {
			if i < documents {
				l.get(2, pathNumber(i)).is(200, noise(i, size), peerHit)
				l.wantFetches(pathNumber(i), 1)
				return
			}
			time.Sleep(time.Second)
			if took := l.get(2, "/small").is(200, "small", peerHit).took; took > 2*roundTrip {
				l.Errorf("a small hit took %v", took)
			}
			if took := l.get(1, "/0").is(200, noise(0, size), localHit).took; took > 0 {
				l.Errorf("a local hit took %v", took)
			}
		})
		l.wantSeconds(time.Since(start), documents*size)
	})
}

func TestUploadRateBoundsWhatSitesGet(t *testing.T) {
	inSites(t, options{uploadRate: 100_000}, func(l *lab) {
		body := noise(1, 400_000)
		l.handle("/", after(time.Second, pace(10_000, time.Second, document(body, forAnHour))))
		l.get(1, "/")
		l.get(2, "/") // Either node may be asked.
		l.settle()
		l.wantSeconds(l.get(3, "/").is(200, body, siteHit).took, len(body))
		l.wantFetches("/", 1)
	})
}

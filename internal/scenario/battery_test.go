package scenario

import (
	"testing"
	"time"
)

func TestSpareCopiesFindTheOneDesktopAmongLaptops(t *testing.T) {
	const desktop, documents = 10, 6
	inLabWith(t, options{nodes: desktop, copies: 2}, func(l *lab) {
		for i := 1; i < desktop; i++ {
			l.onBattery[i].Store(true)
		}
		for i := range documents {
			l.serve(pathNumber(i), "body", forAnHour)
			l.get(1+i%2, pathNumber(i)).is(200, "body", stored)
			l.settle()
		}
		for i := 1; i <= desktop; i++ {
			want := map[int]int{1: documents / 2, 2: documents / 2, desktop: documents}[i]
			if got := l.node(i).Directory.Len(); got != want {
				l.Errorf("node %d holds %d documents, want %d", i, got, want)
			}
		}
		// A laptop still keeps what its own user asks for.
		l.get(3, "/0").is(200, "body", peerHit)
		l.get(3, "/0").is(200, "body", localHit)
	})
}

func TestLaptopTakesCopiesOnceItIsPluggedIn(t *testing.T) {
	inLabWith(t, options{nodes: 2, copies: 2}, func(l *lab) {
		for want, onBattery := range []bool{true, false} {
			l.onBattery[2].Store(onBattery)
			time.Sleep(time.Minute)
			l.serve(pathNumber(want), "", forAnHour)
			l.get(1, pathNumber(want))
			l.settle()
			if got := l.node(2).Directory.Len(); got != want {
				l.Errorf("the laptop holds %d documents, want %d", got, want)
			}
		}
	})
}

package census

import (
	"context"
	"encoding/json"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
	"github.com/dcc-cache/dcc/internal/traffic"
)

// A room has members that give their ID as their disk's bytes. Those from firstSilent on take the call, and say nothing.
type room struct {
	firstSilent atomic.Uint64
	calls       atomic.Int64
}

func (r *room) dial(_ context.Context, id uint64) (net.Conn, error) {
	r.calls.Add(1)
	near, far := net.Pipe()
	if id < r.firstSilent.Load() {
		go func() { _ = json.NewEncoder(far).Encode(answer{format, Counts{DiskBytes: int64(id)}}) }()
	}
	return near, nil
}

func TestMembersAreAskedOnlyWhileSomebodyLooks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r room
		r.firstSilent.Store(3)
		c, members := New(r.dial), []uint64{1, 2, 3}
		look := func() map[uint64]Result { return c.Look(t.Context(), members) }
		began := time.Now()
		got := look()
		if got[1].Counts.DiskBytes != 1 || got[2].Counts.DiskBytes != 2 || got[3] != (Result{}) || time.Since(began) != firstWait {
			t.Errorf("the first look gave %v after %v", got, time.Since(began))
		}
		for range 100 {
			look()
		}
		if r.calls.Load() != 3 || time.Since(began) != firstWait {
			t.Errorf("many looks made %d calls, and took until %v", r.calls.Load(), time.Since(began))
		}
		time.Sleep(patience)
		if got := look(); got[3] != (Result{Silent: true}) {
			t.Errorf("the silent member has %v", got[3])
		}
		time.Sleep(time.Hour)
		if r.calls.Load() != 5 {
			t.Errorf("an hour with nobody looking ended with %d calls", r.calls.Load())
		}
		r.firstSilent.Store(2)
		if got := look(); got[1].Counts == nil || got[2].Counts != nil {
			t.Errorf("an hour later, when 2 has fallen silent: %v", got)
		}
		time.Sleep(patience)
	})
}

func TestOpenCallsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r room
		var members []uint64
		for id := range uint64(250) {
			members = append(members, id)
		}
		New(r.dial).Look(t.Context(), members)
		if r.calls.Load() != maxCalls {
			t.Errorf("%d calls are open", r.calls.Load())
		}
		time.Sleep(time.Minute)
	})
}

const pinnedAnswer = `{"format":1,"counts":{"disk_bytes":1,"disk_limit":2,"given_bytes":3,"taken_bytes":4,"local":{"requests":5,"bytes":6},` +
	`"peer":{"requests":7,"bytes":8},"site":{"requests":9,"bytes":10},"origin":{"requests":11,"bytes":12},"tunnel":{"requests":13,"bytes":14}}}`

func TestAnswers(t *testing.T) {
	counts := Must(readAnswer(strings.NewReader(pinnedAnswer)))
	if got := string(Must(json.Marshal(answer{format, counts}))); got != pinnedAnswer {
		t.Errorf("the encoding is now %s", got)
	}
	counts.Add(counts)
	if counts.DiskBytes != 2 || counts.Tunnel != (traffic.Count{Requests: 26, Bytes: 28}) {
		t.Errorf("twice the counts are %+v", counts)
	}
	for text, good := range map[string]bool{
		`{"format":1,"counts":{"later":1}}`:        true,
		`{"format":2,"counts":{}}`:                 false,
		`{"format":1,"counts":{"given_bytes":-1}}`: false,
		`{"format":1,"counts":{`:                   false,
	} {
		if _, err := readAnswer(strings.NewReader(text)); (err == nil) != good {
			t.Errorf("%s gave %v", text, err)
		}
	}
}

func FuzzReadAnswer(f *testing.F) {
	f.Add(pinnedAnswer)
	f.Fuzz(func(t *testing.T, text string) {
		counts, _ := readAnswer(strings.NewReader(text))
		counts.Add(counts)
		for _, number := range counts.numbers() {
			if *number < 0 {
				t.Errorf("%q adds up to %+v", text, counts)
			}
		}
	})
}

package doctor

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
)

func TestFindingsNameTheCauseAndTheRemedy(t *testing.T) {
	member := func(name string, alive bool) admin.Member {
		return admin.Member{Name: name, Alive: alive, Voter: true, Addresses: []string{name + ":7951"}}
	}
	var r Report
	r.Peers(admin.Status{Members: []admin.Member{member("a", true), member("b", false)}}, []admin.Probed{
		{Member: member("b", false), Answers: true}, {Member: member("c", true)}, {Member: member("d", true), Answers: true, ClockAhead: -time.Hour},
	})
	r.Disk(admin.Store{Bytes: 1 << 30, Room: 1 << 30, Limit: 10 << 30})
	for _, want := range []string{"let UDP through to b:7951", "let TCP through to c:7951", "clock of d differs from this one by 1h", "only 2.0 GiB of the cache's 10 GiB"} {
		if !strings.Contains(fmt.Sprint(r), want) {
			t.Errorf("%q is not in %v", want, r)
		}
	}
}

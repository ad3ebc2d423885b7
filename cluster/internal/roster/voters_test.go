package roster

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func drawServers(t *rapid.T) []Server {
	servers := []Server{{ID: 1, Voter: true, Healthy: true}}
	for id := range rapid.Uint64Range(0, 8).Draw(t, "others") {
		servers = append(servers, Server{
			ID: id + 2, Voter: rapid.Bool().Draw(t, "voter"), Healthy: rapid.IntRange(0, 2).Draw(t, "health") > 0,
			Unfit: rapid.IntRange(0, 3).Draw(t, "fitness") == 0, Record: Record(rapid.IntRange(0, 2).Draw(t, "record")),
		})
	}
	return servers
}

// tally counts the voters, and those of them that are healthy, and that are unfit.
func tally(servers []Server) (voters, healthy, unfit int) {
	for _, s := range servers {
		if !s.Voter {
			continue
		}
		voters++
		if s.Healthy {
			healthy++
		}
		if s.Unfit {
			unfit++
		}
	}
	return voters, healthy, unfit
}

// settle makes changes until none is left, and checks each.
func settle(t *rapid.T, servers []Server) {
	for range 20 {
		promote, demote := NextVoterChange(servers)
		if promote+demote == 0 {
			return
		}
		s := &servers[promote+demote-1]
		s.Voter = promote != 0
		voters, healthy, unfit := tally(servers)
		if 2*healthy <= voters || demote == 1 {
			t.Fatalf("lost the quorum or the leader at %+v", servers)
		}
		needed := ShortRecord
		if voters-unfit > 3 {
			needed = LongRecord
		}
		if s.Voter && (!s.Healthy || s.Unfit || s.Record < needed) {
			t.Fatalf("promoted %+v among %+v", *s, servers)
		}
	}
	t.Fatal("no end")
}

// From any servers with a quorum, no change loses it. Once the voters that are down count as unfit, 1, 3 or 5 fit ones are left.
func TestVoterChangesKeepTheQuorum(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		servers := drawServers(t)
		if voters, healthy, _ := tally(servers); 2*healthy <= voters {
			if promote, demote := NextVoterChange(servers); promote+demote != 0 {
				t.Fatalf("moved a vote without a quorum at %+v", servers)
			}
			return
		}
		settle(t, servers)
		for i, s := range servers {
			servers[i].Unfit = s.Unfit || !s.Healthy
		}
		settle(t, servers)
		if voters, _, unfit := tally(servers); voters%2 == 0 || voters > 5 || unfit > 0 {
			t.Fatalf("ended at %+v", servers)
		}
	})
}

package roster

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func sampleInvite() Invite {
	addrs := []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:7951"), netip.MustParseAddrPort("[::1]:1")}
	invite := Found(Member{}, nil, time.Now()).NewInvite(addrs, &Ticket{})
	return invite
}

func TestInviteSurvivesMail(t *testing.T) {
	want := sampleInvite()
	line := want.String()
	for _, text := range []string{line, " " + line + "\r\n", `"` + line + `"`, line[:30] + "\n  " + line[30:]} {
		if got, err := ParseInvite(text, false); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
}

func FuzzParseInvite(f *testing.F) {
	f.Add(sampleInvite().String())
	f.Fuzz(func(t *testing.T, text string) {
		if invite, err := ParseInvite(text, false); err == nil {
			if again, err := ParseInvite(invite.String(), false); err != nil || !reflect.DeepEqual(again, invite) {
				t.Errorf("%v became %v, %v", invite, again, err)
			}
		}
	})
}

// From any servers with a quorum, the changes end at 1, 3 or 5 voters and never lose the quorum on the way.
func TestVoterChangesKeepTheQuorum(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		servers := []Server{{ID: 1, Voter: true, Ready: true}}
		for id := range rapid.Uint64Range(0, 8).Draw(t, "others") {
			state := rapid.IntRange(0, 3).Draw(t, "state")
			servers = append(servers, Server{ID: id + 2, Voter: rapid.Bool().Draw(t, "voter"), Ready: state >= 2, Gone: state == 0})
		}
		count := func(match func(Server) bool) int {
			return len(slices.DeleteFunc(slices.Clone(servers), func(s Server) bool { return !s.Voter || !match(s) }))
		}
		voters := func() int { return count(func(Server) bool { return true }) }
		quorum := func() bool { return 2*count(func(s Server) bool { return s.Ready }) > voters() }
		if !quorum() {
			return
		}
		for range 20 {
			promote, demote := NextVoterChange(servers)
			if promote+demote == 0 {
				if voters()%2 == 0 || voters() > 5 || count(func(s Server) bool { return s.Gone }) > 0 {
					t.Fatalf("ended at %+v", servers)
				}
				return
			}
			servers[promote+demote-1].Voter = promote != 0
			if !quorum() || demote == 1 {
				t.Fatalf("lost the quorum or the leader at %+v", servers)
			}
		}
		t.Fatal("no end")
	})
}

package roster

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func numberedMember(number uint16, name string) Member {
	key := make([]byte, ed25519.PublicKeySize)
	binary.BigEndian.PutUint16(key, number)
	return Member{Key: key, Name: name, Addrs: []netip.AddrPort{netip.AddrPortFrom(netip.IPv6Loopback(), number)}}
}

// An invitedRoster is a roster with one invite, which a test changes step by step.
type invitedRoster struct {
	*Roster
	secret []byte
}

func newInvitedRoster() *invitedRoster {
	r := &invitedRoster{Roster: Found(numberedMember(1, "first"), nil, time.Now())}
	ticket := Ticket{Expires: time.Now().Add(time.Hour)}
	r.secret = r.NewInvite(nil, &ticket).Secret
	r.change(Change{Invite: &ticket})
	return r
}

func (r *invitedRoster) change(c Change) { r.Roster = testkit.Must(r.Apply(c, time.Now())) }

func (r *invitedRoster) join(m Member) {
	r.change(Change{Admit: &Admission{Member: m, Secret: r.secret}})
}

func TestForgottenMemberNeedsNoInviteUntilItIsRemoved(t *testing.T) {
	r, m := newInvitedRoster(), numberedMember(2, "second")
	r.join(m)
	gossipKey := r.GossipKey
	r.change(Change{Forget: []uint64{m.ID()}})
	if len(r.Members) != 1 || !r.Invited(r.secret, time.Now()) || !slices.Equal(r.GossipKey, gossipKey) || r.Level() != wire.ExtraLevel {
		t.Fatalf("after forgetting, the roster is %+v", r.Roster)
	}
	uninvited := Change{Admit: &Admission{Member: m}}
	back := testkit.Must(r.Apply(uninvited, time.Now()))
	back = testkit.Must(back.Apply(Change{Update: &m}, time.Now()))
	if listed, _ := back.Member(m.Key); listed.Returned == 0 || len(back.Forgotten) > 0 {
		t.Errorf("after the return, the roster is %+v", back)
	}
	r.change(Change{Remove: m.ID()})
	if _, err := r.Apply(uninvited, time.Now()); !errors.Is(err, ErrUninvited) {
		t.Errorf("a removed member got %v", err)
	}
}

func TestRunnersNeitherGrowTheRosterNorPushOutAMachine(t *testing.T) {
	r, machine := newInvitedRoster(), numberedMember(2, "machine")
	r.join(machine)
	r.change(Change{Forget: []uint64{machine.ID()}})
	comeAndGo := func(from uint16, ephemeral bool) {
		for i := range uint16(maxForgotten + 1) {
			runner := numberedMember(from+i, "runner")
			runner.Ephemeral = ephemeral
			r.join(runner)
			r.change(Change{Forget: []uint64{runner.ID()}})
		}
	}
	comeAndGo(1000, true)
	if !r.MayReturn(machine.Key) || len(r.Forgotten) != 1+maxForgottenEphemeral {
		t.Errorf("it remembers %d", len(r.Forgotten))
	}
	comeAndGo(2000, false)
	if len(r.Forgotten) != maxForgotten+maxForgottenEphemeral || len(r.Removed) > 0 {
		t.Errorf("it remembers %d, and refuses %d", len(r.Forgotten), len(r.Removed))
	}
}

func TestOldImagesDoNotPushOutAMachineThatIsAway(t *testing.T) {
	away := numberedMember(2, "away").former()
	all := []Former{away}
	for i := range uint16(2 * maxForgotten) {
		all = append(all, numberedMember(1000+i, "pc").former())
	}
	kept := keepLatest(all)
	if len(kept) != maxForgotten || kept[0].ID() != away.ID() || kept[len(kept)-1].ID() != all[len(all)-1].ID() {
		t.Errorf("it keeps %d, from %v to %v", len(kept), kept[0], kept[len(kept)-1])
	}
}

func TestNamesakes(t *testing.T) {
	r := newInvitedRoster()
	for number := range uint16(3) {
		r.join(numberedMember(10+number, "pc"))
	}
	r.join(numberedMember(20, "pc-lab"))
	at := func(port uint16, ephemeral bool) (names []string) {
		newcomer := numberedMember(99, "pc")
		newcomer.Addrs = numberedMember(port, "").Addrs
		newcomer.Ephemeral = ephemeral
		for _, m := range r.Namesakes(newcomer) {
			names = append(names, m.Name)
		}
		return names
	}
	for name, c := range map[string]struct{ got, want []string }{
		"at a new address":         {at(99, false), []string{"pc"}},
		"at that of a numbered pc": {at(12, false), []string{"pc-3", "pc"}},
		"at that of another name":  {at(20, false), []string{"pc"}},
		"ephemeral":                {at(12, true), nil},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

func TestShortInvitesDoNotPushOutALongOne(t *testing.T) {
	r := newInvitedRoster()
	for range 2 * maxInvites {
		r.change(Change{Invite: &Ticket{Expires: time.Now().Add(time.Minute)}})
	}
	if !r.Invited(r.secret, time.Now()) || len(r.Invites) != maxInvites {
		t.Errorf("the long invite has ended, or there are %d", len(r.Invites))
	}
}

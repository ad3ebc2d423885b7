package cluster

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// The code of commit de4dd60 wrote the files in testdata/first-release, from the values below. They must never change.
const firstRelease = "testdata/first-release"

func golden(name string) []byte { return testkit.Must(os.ReadFile(filepath.Join(firstRelease, name))) }

var (
	goldenTime  = time.Date(2026, 12, 1, 10, 30, 0, 500, time.UTC)
	goldenSeed  = bytes.Repeat([]byte{1}, 32)
	goldenAddrs = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:7951"), netip.MustParseAddrPort("[::1]:7952")}

	goldenMember = roster.Member{Key: (&identity{Seed: goldenSeed}).publicKey(), Name: "a<é>", Addrs: goldenAddrs}
	goldenTicket = roster.Ticket{Hash: []byte("hash"), Expires: goldenTime, ForLink: true, Name: "north"}
	goldenLink   = roster.Link{Pin: roster.Pin{1, 2, 255}, Name: "south", Nodes: []roster.Contact{{Addrs: goldenAddrs}, {}}}
	goldenRoster = &roster.Roster{
		Lineage:  roster.Lineage{Recoveries: 1, Started: goldenTime.UnixNano(), Founder: goldenMember.ID(), First: 3},
		Revision: 7, Secret: bytes.Repeat([]byte{2}, 32), GossipKey: bytes.Repeat([]byte{3}, 32),
		Members: []roster.Member{goldenMember, {Key: bytes.Repeat([]byte{4}, 32), Name: "b"}},
		Invites: []roster.Ticket{goldenTicket, {Hash: []byte("other"), Expires: goldenTime}},
		Removed: []uint64{1<<64 - 1}, Open: true, Links: []roster.Link{goldenLink},
	}
	goldenAdmission = roster.Admission{Member: goldenMember, Secret: []byte("secret")}
)

func TestMessagesAreThoseOfTheFirstRelease(t *testing.T) {
	pin(t, "roster-entry.json", goldenRoster)
	pin(t, "requests.json", []request{
		{},
		{Roster: goldenRoster},
		{Change: &roster.Change{Admit: &goldenAdmission}},
		{Change: &roster.Change{Update: &goldenMember}},
		{Change: &roster.Change{Invite: &goldenTicket}},
		{Change: &roster.Change{Remove: 5}},
		{Change: &roster.Change{Link: &goldenLink}},
		{Change: &roster.Change{Relink: &goldenLink}},
		{Change: &roster.Change{Unlink: 9}},
	})
	pin(t, "replies.json", []reply{{}, {Roster: goldenRoster, Refusal: "no", LogIndex: 4, Time: goldenTime}})
	pin(t, "introductions.json", []introduction{
		{},
		{Admission: goldenAdmission, Rank: &rank{goldenRoster.Lineage, true, 2}, Run: 6, Uptime: time.Minute},
	})
	pin(t, "welcomes.json", []welcome{{}, {Refusal: "no", Removed: true, Clone: true, ID: 5, Roster: goldenRoster, Seen: goldenAddrs}})
	pin(t, "greetings.json", []greeting{{}, {[]byte("secret"), "north", goldenLink.Nodes, true, "no"}})
}

// pin checks that a value is encoded as a golden file, and that the file is decoded as the value.
func pin[T any](t *testing.T, name string, value T) {
	t.Helper()
	if got := testkit.Must(jsonrecord.Marshal(value)); !bytes.Equal(got, golden(name)) {
		t.Errorf("%s is now written as %s", name, got)
	}
	var got T
	testkit.Check(jsonrecord.Unmarshal(golden(name), &got))
	if !reflect.DeepEqual(got, value) {
		t.Errorf("%s is now read as %+v", name, got)
	}
}

func TestFilesAreThoseOfTheFirstRelease(t *testing.T) {
	id, r, err := load(firstRelease)
	testkit.Check(err)
	if !reflect.DeepEqual(id, &identity{Seed: goldenSeed}) || !reflect.DeepEqual(r, goldenRoster) {
		t.Errorf("the files are now read as %+v and %+v", id, r)
	}
	dir := t.TempDir()
	testkit.Check(saveNewMember(dir, id, r))
	for _, name := range []string{identityFile, rosterFile} {
		if got := testkit.Must(os.ReadFile(filepath.Join(dir, name))); !bytes.Equal(got, golden(name)) {
			t.Errorf("%s is now written as %s", name, got)
		}
	}
}

func TestInvitesAreThoseOfTheFirstRelease(t *testing.T) {
	for name, forLink := range map[string]bool{"invite.txt": false, "link-invite.txt": true} {
		want := roster.Invite{Pin: goldenRoster.Pin(), Secret: []byte("0123456789abcdef"), Addrs: goldenAddrs, ForLink: forLink}
		if want.String() != string(golden(name)) {
			t.Errorf("%s is now written as %s", name, want)
		}
		got, err := roster.ParseInvite(string(golden(name)), forLink)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is now read as %v, %v", name, got, err)
		}
	}
}

package discovery

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func linkWith(name string, prefixes ...string) link {
	l := link{iface: net.Interface{Name: name}}
	for _, prefix := range prefixes {
		l.prefixes = append(l.prefixes, netip.MustParsePrefix(prefix))
	}
	return l
}

var lan = linkWith("eth0", "10.0.0.5/24", "fd00::5/128", "fe80::5/64", "169.254.3.3/16")

func offerAt(addrs ...string) offer {
	o := offer{instance: "dcc-test", tag: tagFor("dcc-test", 7), port: 7951}
	for _, addr := range addrs {
		o.addrs = append(o.addrs, netip.MustParseAddr(addr))
	}
	return o
}

func decoded(t *testing.T, packet []byte) *dnsmessage.Message {
	t.Helper()
	message, ok := decode(packet)
	if !ok {
		t.Fatalf("cannot decode %x", packet)
	}
	return message
}

func TestAnnouncementNamesItsNodeToThoseWhoKnowIt(t *testing.T) {
	o := offerAt("10.0.0.6")
	found, _ := announcementIn(decoded(t, o.announcement()), lan)
	if found.Names([]uint64{5, 7, 9}) != 7 || found.Names([]uint64{5, 9}) != 0 || found.Goodbye {
		t.Errorf("got %+v", found)
	}
	last, _ := announcementIn(decoded(t, o.goodbye()), lan)
	if !last.Goodbye || last.claim() != found.claim() {
		t.Errorf("the goodbye is %+v", last)
	}
}

func TestOnlyAddressesOnTheLinkAreKept(t *testing.T) {
	for addr, want := range map[string]string{
		"10.0.0.6": "[10.0.0.6:7951]", "fd00::6": "[[fd00::6]:7951]", "fe80::6": "[[fe80::6%eth0]:7951]",
		"10.0.1.6": "[]", "fd00:1::6": "[]", "192.0.2.1": "[]", "127.0.0.1": "[]", "::1": "[]", "0.0.0.0": "[]",
		"224.0.0.251": "[]", "::ffff:10.0.0.6": "[]", metadataService.String(): "[]",
	} {
		found, ok := announcementIn(decoded(t, offerAt(addr).announcement()), lan)
		if got := fmt.Sprint(found.Addrs); got != want || ok != (want != "[]") {
			t.Errorf("%s: got %s, want %s", addr, got, want)
		}
	}
}

func TestQueriesThatGetAnAnswer(t *testing.T) {
	o := offerAt("10.0.0.6")
	for name, want := range map[string]bool{
		serviceName: true, "_DCC._tcp.local.": true, catalogName: true, o.instanceName(): true, o.hostName(): true,
		"_ipp._tcp.local.": false, "sparrow.local.": false, "dcc-other." + serviceName: false,
	} {
		query := &dnsmessage.Message{Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName(name)}}}
		if o.isAskedBy(query) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
	query := decoded(t, browseQuery())
	query.Answers = decoded(t, o.announcement()).Answers
	if o.isAskedBy(query) {
		t.Error("the node answers a query that knows the answer")
	}
}

func FuzzPacket(f *testing.F) {
	o := offerAt("10.0.0.6", "fe80::6", "192.0.2.1")
	f.Add(o.announcement())
	f.Add(browseQuery())
	f.Fuzz(func(t *testing.T, packet []byte) {
		message, ok := decode(packet)
		if !ok {
			return
		}
		if o.isAskedBy(message) {
			o.legacyAnswer(message)
		}
		found, _ := announcementIn(message, lan)
		offLink := func(addr netip.AddrPort) bool { return !lan.contains(addr.Addr()) }
		if len(found.Addrs) > maxAddrs || slices.ContainsFunc(found.Addrs, offLink) {
			t.Errorf("got %v", found.Addrs)
		}
	})
}

func TestChoiceOfLinks(t *testing.T) {
	wired, wireless := linkWith("eth0", "fd00::5/64", "10.0.0.5/24", "fe80::5/64"), linkWith("wlan0", "10.1.0.5/24")
	bare := linkWith("veth0", "fe80::7/64")
	for _, c := range []struct {
		all         []link
		bound, want string
	}{
		{[]link{wired, wireless, bare}, "::", "eth0[10.0.0.5 fd00::5] wlan0[10.1.0.5] "},
		{[]link{wired, wireless}, "10.1.0.5", "wlan0[10.1.0.5] "},
		{[]link{wired, wireless}, "127.0.0.1", ""},
		{[]link{bare}, "::", "veth0[fe80::7] "},
	} {
		got := ""
		for _, l := range chooseLinks(c.all, netip.MustParseAddr(c.bound)) {
			got += fmt.Sprintf("%s%v ", l.iface.Name, l.own)
		}
		if got != c.want {
			t.Errorf("bound to %s: got %q, want %q", c.bound, got, c.want)
		}
	}
}

var epoch = time.Unix(1_000_000, 0)

func TestPaceBacksOffAndBoundsAnswers(t *testing.T) {
	var quiet, pestered pace
	var queries []int
	answers := 0
	for tenth := range 900 {
		now := epoch.Add(time.Duration(tenth) * time.Second / 10)
		if _, query := quiet.due(now, false); query {
			queries = append(queries, tenth/10)
		}
		pestered.asked = true
		if announce, _ := pestered.due(now, false); announce {
			answers++
		}
	}
	if !slices.Equal(queries, []int{0, 1, 3, 7, 15, 45, 75}) || answers != 90 {
		t.Errorf("asked at %v, and answered %d times", queries, answers)
	}
}

func claimFrom(sender, number int) Announcement {
	from := netip.AddrFrom4([4]byte{10, 0, byte(sender >> 8), byte(sender)})
	return Announcement{Instance: fmt.Sprint(number), From: from, Addrs: []netip.AddrPort{netip.AddrPortFrom(from, 7951)}}
}

func always(*Neighbour) bool { return true }

func TestHowOftenANeighbourIsCalled(t *testing.T) {
	for outcome, want := range map[Outcome]int{Stranger: 1, Unanswered: 24, Answered: 152} {
		n, calls := NewNeighbours(), 0
		for second := range 600 {
			now := epoch.Add(time.Duration(second) * time.Second)
			n.Hear(claimFrom(1, 1), now, now)
			for _, neighbour := range n.Due(now, nil, always) {
				calls++
				n.Called(neighbour, outcome, now)
			}
		}
		if calls != want {
			t.Errorf("outcome %d: %d calls in ten minutes, want %d", outcome, calls, want)
		}
		n.Due(epoch.Add(time.Hour), nil, always)
		if len(n.byClaim)+len(n.bySender) > 0 {
			t.Error("a silent neighbour is kept")
		}
	}
}

func TestFloodCostsBoundedWorkAndHidesNoMember(t *testing.T) {
	const seconds = 2
	for _, senders := range []int{1, 2500} {
		n, calls, memberCalls := NewNeighbours(), 0, 0
		member := claimFrom(60_000, 0)
		member.Tag = tagFor(member.Instance, 7)
		for second := range seconds {
			now := epoch.Add(time.Duration(second) * time.Second)
			for i := range 2500 {
				n.Hear(claimFrom(i%senders, second*2500+i), now, now)
			}
			n.Hear(member, now, now)
			for _, neighbour := range n.Due(now, []uint64{7}, always) {
				calls++
				if neighbour.Member == 7 {
					memberCalls++
				}
				n.Called(neighbour, Unanswered, now)
			}
		}
		if len(n.byClaim) > min(maxNeighbours, senders*maxPerSender+1) || calls > seconds*min(callsPerSecond, senders+1) || memberCalls == 0 {
			t.Errorf("%d senders: %d neighbours and %d calls, %d to the member", senders, len(n.byClaim), calls, memberCalls)
		}
	}
}

func TestNothingRunsOnLoopback(t *testing.T) {
	Run(t.Context(), Config{
		Bound:  testkit.Must(netip.ParseAddrPort("127.0.0.1:7951")),
		Failed: func(error) { t.Fatal("the node has looked at its links") },
	})
}

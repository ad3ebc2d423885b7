package roster

import (
	"net/netip"
	"reflect"
	"testing"
	"time"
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

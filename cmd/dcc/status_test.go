package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestStatusSumsUpALargeRoom(t *testing.T) {
	now := time.Now()
	status := admin.Status{Name: "pc-1"}
	for i := 30; i >= 1; i-- {
		m := admin.Member{Name: fmt.Sprint("pc-", i), Alive: i%3 != 0, Voter: i <= 5, Ephemeral: i == 29, Version: "v1.1.0"}
		m.Addresses = []string{fmt.Sprintf("10.0.0.%d:7951", i), "[2001:db8::1]:7951"}
		m.Interception, m.Rules = admin.Same, admin.Same
		switch {
		case !m.Alive:
			m.AwaySince, m.Interception, m.Rules = now.Add(-3*time.Hour), admin.Unknown, admin.Unknown
		case i == 2:
			m.Rules = admin.Different
		case i >= 10:
			m.Interception = admin.Different
		}
		status.Members = append(status.Members, m)
	}
	var out strings.Builder
	cmd := &cobra.Command{}
	cmd.SetOut(&out)
	Check(printStatus(cmd, status, now))
	t.Log("\n" + out.String())
	for _, want := range []string{
		`^Warning: Interception differs from this node's on pc-29, .* and 9 more\.\nWarning: The rules differ from this node's on pc-2\.$`,
		`^Members: 20 of 30 up, with 4 of 5 voters$`,
		`^pc-1 .* this node\npc-2 .* other rules\npc-4 +alive +yes +10.0.0.4:7951 \+1 +v1.1.0$`,
		`^pc-29 .* ephemeral, other interception\npc-3 +down .* away for 3 hours$`,
	} {
		if !regexp.MustCompile("(?m)" + want).MatchString(out.String()) {
			t.Errorf("it lacks %s", want)
		}
	}
}

package scenario

import (
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestAGuestLearnsOfNoCopyBehindALogin(t *testing.T) {
	inLabWith(t, storingLogins(), func(l *lab) {
		l.handle("/private", forMembers(document("a letter", `Etag: "1"`, forAnHour)))
		l.get(1, "/private", asAlice).is(200, "a letter", stored)
		l.serve("/public", "a file", forAnHour)
		l.get(1, "/public").is(200, "a file", stored)

		m := l.node(1).Manager
		if len(Must(m.Explain(l.Context(), site+"/private", true)).Copies) == 0 {
			l.Error("the owner is shown no copy")
		}
		if copies := Must(m.ExplainToGuest(l.Context(), site+"/private", true)).Copies; len(copies) > 0 {
			l.Errorf("a guest is shown %+v", copies)
		}
		if len(Must(m.ExplainToGuest(l.Context(), site+"/public", true)).Copies) == 0 {
			l.Error("a guest is not shown a public copy")
		}
	})
}

package doctor

import (
	"testing"

	"github.com/dcc-cache/dcc/internal/admin"
)

func TestVersionsWarnOnlyOfKnownDifferences(t *testing.T) {
	self := admin.Member{Name: "a", Alive: true, Version: "v2", Level: 2}
	for _, test := range []struct {
		other   admin.Member
		verdict Verdict
		text    string
	}{
		{admin.Member{Alive: true, Version: "v2", Level: 2}, OK, "The version is v2 on a, b."},
		{admin.Member{Alive: true}, OK, "The version is v2 on a; unknown on b."},
		{admin.Member{Level: 1}, OK, "The version is v2 on a; unknown on b."},
		{admin.Member{Alive: true, Level: 1}, Warning, "The members run different versions: v2 on a; older on b."},
		{admin.Member{Version: "v3", Level: 2}, Warning, "The members run different versions: v2 on a; v3 on b."},
	} {
		test.other.Name = "b"
		var r Report
		r.Versions([]admin.Member{self, test.other})
		if len(r) != 1 || r[0].Verdict != test.verdict || r[0].Text != test.text {
			t.Errorf("beside %+v, got %v", test.other, r)
		}
	}
}

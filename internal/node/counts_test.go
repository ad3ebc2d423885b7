package node

import (
	"testing"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/census"
	"github.com/dcc-cache/dcc/internal/dashboard"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

func TestUnknownCountsAreNotZero(t *testing.T) {
	current := cluster.Member{Alive: true, Level: int(wire.OwnLevel)}
	for _, c := range []struct {
		member cluster.Member
		result census.Result
		want   dashboard.Reason
	}{
		{current, census.Result{Counts: &census.Counts{}}, ""},
		{current, census.Result{}, dashboard.Asking},
		{current, census.Result{Silent: true}, dashboard.Silent},
		{cluster.Member{Alive: true, Level: int(wire.SparseLevel)}, census.Result{}, dashboard.Older},
		{cluster.Member{Level: int(wire.FirstLevel)}, census.Result{}, dashboard.Off},
	} {
		got := countedMember(c.member, c.result)
		if got.Unknown != c.want || (got.Counts == nil) != (c.want != "") {
			t.Errorf("%+v with %+v gave %+v, want %q", c.member, c.result, got, c.want)
		}
	}
}

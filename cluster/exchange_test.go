package cluster

import (
	"bytes"
	"testing"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
	"github.com/dcc-cache/dcc/internal/testkit"
)

// Whatever a peer or a file says, a node that could read it can write it again without loss.
func FuzzRecords(f *testing.F) {
	f.Add(golden("roster-entry.json"))
	f.Add([]byte(`{"roster":{"later":[1],"members":[{"later":{}}]},"member":{"later":null},"nodes":[{"later":""}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		checkRewrite[roster.Roster](t, data)
		checkRewrite[identity](t, data)
		checkRewrite[request](t, data)
		checkRewrite[reply](t, data)
		checkRewrite[introduction](t, data)
		checkRewrite[welcome](t, data)
		checkRewrite[greeting](t, data)
	})
}

func checkRewrite[T any](t *testing.T, data []byte) {
	var first, second T
	if jsonrecord.Unmarshal(data, &first) != nil {
		return
	}
	once := testkit.Must(jsonrecord.Marshal(first))
	testkit.Check(jsonrecord.Unmarshal(once, &second))
	if twice := testkit.Must(jsonrecord.Marshal(second)); !bytes.Equal(once, twice) {
		t.Errorf("as a %T, %s became %s", first, once, twice)
	}
}

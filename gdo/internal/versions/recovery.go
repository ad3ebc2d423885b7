package versions

import (
	"context"
	"slices"

	"github.com/dcc-cache/dcc/gdo/internal/catalog"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
)

// A key is unsure once it has lost a threshold that was not stable. Its trace keeps this node's own reads
// monotonic, but the ordered models and the tokens of sessions need thresholds for all copies that may be older.
// A recovery raises those anew, and makes every key sure. It reads the whole table with every member present,
// so it runs only after something has been held up for lack of it.

// raiseUnsure raises thresholds for the copies in a shard that may be older than what
// their unsure keys have had. It reports whether it has seen all the members' copies.
func (g *Guard) raiseUnsure(ctx context.Context, shard uint8, members census) bool {
	ctx, cancel := context.WithTimeout(ctx, notice.DiskPatience)
	defer cancel()
	var rows []catalog.Row
	tenure, err := g.config.Catalog.Scan(ctx, shard, func(row catalog.Row) {
		if _, unsure := g.thresholds.Of(row.Key); unsure {
			rows = append(rows, row)
		}
	})
	if err != nil || !members.isComplete(tenure) {
		return false
	}
	for _, row := range rows {
		mayBeOlder := func(e entry.Entry) bool {
			// What this node holds itself is no older than what it has served.
			return !g.config.Holder.Holds(row.Key, e.Head) && !g.thresholds.AdmitsReclaimed(row.Key, e.Version(tenure), e.Sighting(tenure))
		}
		if row.Err != nil || slices.ContainsFunc(row.Entries, mayBeOlder) {
			t, _ := g.thresholds.Recall(row.Key)
			g.adopt([]threshold.Threshold{t}, threshold.Write) // It may stand for a write.
		}
	}
	return true
}

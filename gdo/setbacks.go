package gdo

import (
	"context"
	"errors"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/internal/setback"
)

// These are the reasons for which the directory passes over a peer or a copy, or lets a fetch be repeated.
const (
	// The home of the URL's shard did not answer in time, or refused.
	directoryUnreachable setback.Reason = "directory_unreachable"
	// The URL's record is damaged, or is from a release that this one cannot follow.
	entryUnreadable setback.Reason = "entry_unreadable"
	// The search had spent its timeout on silent peers before it came to the table.
	patienceSpent setback.Reason = "patience_spent"
	// The URL had so many fetches under way that this one could not be listed.
	tooManyClaims setback.Reason = "too_many_claims"
	// No listed holder supplied the document.
	holdersFailed setback.Reason = "holders_failed"
	// The fetch that the search waited for failed, or its reply could not be shared.
	leaderWithheld setback.Reason = "leader_withheld"
	// The fetch that the search waited for took too long.
	leaderSlow setback.Reason = "leader_slow"
	// A copy could not be opened.
	copyUnreadable setback.Reason = "copy_unreadable"
	// A peer's copy turned out to be of another variant or URL.
	copyMismatched setback.Reason = "copy_mismatched"
	// A peer's copy has been purged.
	copyPurged setback.Reason = "copy_purged"
	// A copy from a peer or another cluster may be older than one that this node has served.
	copyBehind setback.Reason = "copy_behind"
	// A member did not answer, so a copy under an ordered model may be behind.
	orderUnknown setback.Reason = "order_unknown"
	// The reply was not stored, since the URL was invalidated or purged during the fetch, or the fetch could not be listed.
	fetchVoid setback.Reason = "fetch_void"
)

// noteSetback records a setback. peer and cause may be zero. A request that its client has given up has none.
func (d *Directory) noteSetback(reason setback.Reason, peer dsm.NodeID, cause error) {
	if !errors.Is(cause, context.Canceled) {
		setback.Note(d.config.Logger, reason, peer, cause)
	}
}

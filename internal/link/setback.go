package link

import (
	"github.com/dcc-cache/dcc/internal/link/relais"
	"github.com/dcc-cache/dcc/internal/setback"
)

// The reasons for which a node passes over a site that seems to hold a document.
const (
	// siteSkipped was not asked, because it is cut off or has been silent.
	siteSkipped setback.Reason = "site_skipped"
	siteStale   setback.Reason = "site_copy_stale"
	// siteSlower was not asked, because the origin is much faster.
	siteSlower   setback.Reason = "site_slower_than_origin"
	siteSilent   setback.Reason = "site_silent"
	siteFalseHit setback.Reason = "site_false_hit"
	siteBrokeOff setback.Reason = "site_broke_off"
	siteStalled  setback.Reason = "site_stalled"
)

func (l *Links) note(reason setback.Reason, site relais.Site, cause error) {
	setback.Note(l.config.Logger, reason, site, cause)
}

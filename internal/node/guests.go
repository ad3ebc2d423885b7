package node

import (
	"context"
	"slices"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/manager"
)

// handleGuests gives the other users of this machine what `dcc status`, `dcc explain` and `dcc doctor` need.
func (n *Node) handleGuests() {
	admin.GetStatus.HandleGuests(&n.admin, func(context.Context, none) (admin.Status, error) { return n.Status(), nil })
	admin.Probe.HandleGuests(&n.admin, n.probe)
	admin.ProbeWayOut.HandleGuests(&n.admin, n.probeWayOut)
	admin.GetConfig.HandleGuests(&n.admin, n.settingsForGuests)
	admin.Explain.HandleGuests(&n.admin, n.explainToGuest)
}

// guestSettings are those that doctor checks. A listing hides the parent's login.
var guestSettings = []string{"listen", "peer-listen", "discovery", "parent", "parent-fallback", "offline", "registry", "preset", "intercept", "no-intercept"}

func (n *Node) settingsForGuests(context.Context, none) (config.Listing, error) {
	var listing config.Listing
	for _, setting := range n.current.Load().settings.Listing().Settings {
		if slices.Contains(guestSettings, setting.Name) {
			listing.Settings = append(listing.Settings, setting)
		}
	}
	return listing, nil
}

func (n *Node) explainToGuest(ctx context.Context, request admin.ExplainRequest) (admin.Explanation, error) {
	return n.explainBy(ctx, request, (*manager.Manager).ExplainToGuest)
}

package doctor

import (
	"slices"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/net/neterr"
)

// LocalNetwork names macOS's permission as a possible cause when no other member answers. system is a runtime.GOOS.
// macOS has no call that says whether a program has that permission.
func (r *Report) LocalNetwork(system string, probed []admin.Probed) {
	answers := func(p admin.Probed) bool { return p.Answers }
	if system != "darwin" || len(probed) == 0 || slices.ContainsFunc(probed, answers) {
		return
	}
	r.add("peers", Warning, "Allow dcc, or the app that started it, in "+neterr.LocalNetworkSetting+", and restart the node.",
		"No other member answers. If any is on, macOS may be keeping the node from the LAN.")
}

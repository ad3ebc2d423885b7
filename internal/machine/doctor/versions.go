package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/admin"
)

// A releaseGroup is the members that run one release.
type releaseGroup struct {
	version string
	level   int
	names   []string
}

// Versions names the release of each member, and warns if they differ.
func (r *Report) Versions(members []admin.Member) {
	var groups []string
	known := 0
	for _, group := range groupByRelease(members) {
		groups = append(groups, fmt.Sprintf("%s on %s", group.version, fewNames(group.names)))
		if group.version != admin.UnknownVersion {
			known++
		}
	}
	list := strings.Join(groups, "; ")
	if known > 1 {
		r.add("versions", Warning, "Upgrade the older members, one at a time. Until then, some features are not used.", "The members run different versions: "+list+".")
		return
	}
	r.add("versions", OK, "", "The version is "+list+".")
}

func groupByRelease(members []admin.Member) (groups []releaseGroup) {
	for _, m := range members {
		version := m.VersionText()
		i := slices.IndexFunc(groups, func(g releaseGroup) bool { return g.version == version && g.level == m.Level })
		if i < 0 {
			i = len(groups)
			groups = append(groups, releaseGroup{version: version, level: m.Level})
		}
		groups[i].names = append(groups[i].names, m.Name)
	}
	return groups
}

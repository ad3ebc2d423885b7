package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/admin"
)

// mostNames keeps a finding about a large room to one line.
const mostNames = 5

// fewNames lists the first of some names, and counts the others.
func fewNames(names []string) string {
	if len(names) > mostNames {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:mostNames], ", "), len(names)-mostNames)
	}
	return strings.Join(names, ", ")
}

// A group is some of the other members.
type group []admin.Probed

func (g group) where(fits func(admin.Probed) bool) group {
	return slices.DeleteFunc(slices.Clone(g), func(p admin.Probed) bool { return !fits(p) })
}

func (g group) names() string {
	var names []string
	for _, p := range g {
		names = append(names, p.Name)
	}
	return fewNames(names)
}

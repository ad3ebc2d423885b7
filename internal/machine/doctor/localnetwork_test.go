package doctor

import (
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/admin"
)

func TestLocalNetworkPermissionIsNamedOnlyWhereItMayBeTheCause(t *testing.T) {
	silent, answering := admin.Probed{}, admin.Probed{Answers: true}
	for name, c := range map[string]struct {
		system string
		probed []admin.Probed
		want   bool
	}{
		"none answers": {"darwin", []admin.Probed{silent, silent}, true},
		"one answers":  {"darwin", []admin.Probed{silent, answering}, false},
		"alone":        {"darwin", nil, false},
		"Linux":        {"linux", []admin.Probed{silent}, false},
	} {
		var report Report
		report.LocalNetwork(c.system, c.probed)
		if got := len(report) == 1 && strings.Contains(report[0].Remedy, "Local Network"); got != c.want {
			t.Errorf("%s: %v", name, report)
		}
	}
}

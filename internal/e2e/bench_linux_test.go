package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/herd/lan"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestBenchMeasuresAHerd(t *testing.T) {
	need(t, "aria2c")
	Need(t, "shaped links", lan.Available())
	medians, report := runBench(t, "--only", "herd")
	for _, name := range []string{
		"nobody has it, 5 machines: from the origin", "the cluster has it, 5 machines: slowest to alone",
		"fast origin, 3 machines: slowest to no cache", "BitTorrent: 5 machines to 3",
	} {
		wantMeasures(t, medians, [2]string{"herd", name})
	}
	if strings.Count(report, "<figure>") != 1 {
		t.Error("the report does not plot time against machines")
	}
}

func TestBenchSaysWhenItMayNotShapeLinks(t *testing.T) {
	args := []string{binary, "bench", "--quick", "--only", "herd,sites"}
	if os.Geteuid() == 0 {
		need(t, "setpriv")
		args = slices.Insert(args, 0, "setpriv", "--bounding-set=-sys_admin", "--inh-caps=-sys_admin")
	}
	printed := output(t, command(t, args[0], args[1:]...))
	if !strings.Contains(printed, "needs to shape links") || !strings.Contains(printed, "unlinked: hit ratio") {
		t.Errorf("it should say why one experiment is left out, and run the other:\n%s", printed)
	}
}

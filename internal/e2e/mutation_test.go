package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// The consistency tests are worth something only if they fail without the step that they are about.
func TestConsistencyTestsFailWithoutInvalidation(t *testing.T) {
	failsWithout(t, "dsm/internal/lrc/cache.go", "\ts.invalidate(span)\n", "", "stale read",
		[2]string{"dsm/internal/lrc", "TestRaceFreeProgramsAreSequentiallyConsistent"},
		[2]string{"dsm/internal/lrc", "TestInvalidationWaitsForAcquire"},
		[2]string{"gdo/internal/table", "TestHistoriesAreLinearizableAcrossSplits"})
}

func TestFigure4FailsWithoutTheSafetyCheck(t *testing.T) {
	failsWithout(t, "internal/link/relais/directory.go", "m.isSafe(at.Site, n.Retrieved)", "true", "would go back", [2]string{"internal/link/relais", "TestFigure4"})
}

func TestHistoriesFailWithoutThresholds(t *testing.T) {
	failsWithout(t, "gdo/internal/threshold/threshold.go", "return !t.Whole &&", "return true || !t.Whole &&", "is broken by", [2]string{"internal/scenario", "Histories"})
}

// failsWithout replaces a step in a file, and wants each of some tests, by package and name, to complain.
func failsWithout(t *testing.T, file, step, instead, complaint string, tests ...[2]string) {
	path, dir := Must(filepath.Abs("../../"+file)), t.TempDir()
	source := string(Must(os.ReadFile(path)))
	if !strings.Contains(source, step) {
		t.Fatal("the step has moved")
	}
	mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	Check(os.WriteFile(mutant, []byte(strings.Replace(source, step, instead, 1)), 0o600))
	Check(os.WriteFile(overlay, Must(json.Marshal(struct{ Replace map[string]string }{map[string]string{path: mutant}})), 0o600))
	for _, c := range tests {
		out, _ := exec.CommandContext(t.Context(), "go", "test", "-short", "-failfast", "-overlay", overlay, "-run", c[1], "../../"+c[0]).CombinedOutput()
		if !strings.Contains(string(out), complaint) {
			t.Errorf("%s did not notice: %.200s", c[1], strings.ReplaceAll(string(out), "\n", " "))
		}
	}
}

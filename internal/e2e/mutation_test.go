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
	const step = "\ts.invalidate(span)\n"
	path, dir := Must(filepath.Abs("../../dsm/internal/lrc/cache.go")), t.TempDir()
	source := string(Must(os.ReadFile(path)))
	if !strings.Contains(source, step) {
		t.Fatal("the invalidation step has moved")
	}
	mutant, overlay := filepath.Join(dir, "cache.go"), filepath.Join(dir, "overlay.json")
	Check(os.WriteFile(mutant, []byte(strings.Replace(source, step, "", 1)), 0o600))
	Check(os.WriteFile(overlay, Must(json.Marshal(struct{ Replace map[string]string }{map[string]string{path: mutant}})), 0o600))
	for _, c := range [][2]string{
		{"dsm/internal/lrc", "TestRaceFreeProgramsAreSequentiallyConsistent"},
		{"dsm/internal/lrc", "TestInvalidationWaitsForAcquire"},
		{"gdo/internal/table", "TestHistoriesAreLinearizableAcrossSplits"},
	} {
		out, _ := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-run", c[1], "../../"+c[0]).CombinedOutput()
		if !strings.Contains(string(out), "stale read") {
			t.Errorf("%s saw no stale read: %.200s", c[1], strings.ReplaceAll(string(out), "\n", " "))
		}
	}
}

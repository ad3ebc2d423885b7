package released

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// incompatibleAPI lists the changes between two versions of a module that would break a program that imports it.
func incompatibleAPI(t *testing.T, before, after string) (changes []string) {
	t.Helper()
	apidiff := findAPIDiff(t)
	module := strings.TrimSpace(string(Must(run(t, before, "go", "list", "-m"))))
	exported := filepath.Join(t.TempDir(), "api")
	Must(run(t, before, apidiff, "-m", "-w", exported, module))
	report := Must(run(t, after, apidiff, "-m", "-incompatible", exported, module))
	for line := range strings.Lines(string(report)) {
		changes = append(changes, strings.TrimSpace(strings.TrimPrefix(line, "- ")))
	}
	return changes
}

func findAPIDiff(t *testing.T) string {
	t.Helper()
	goPath := strings.TrimSpace(string(Must(run(t, ".", "go", "env", "GOPATH"))))
	program, err := exec.LookPath(filepath.Join(goPath, "bin", "apidiff"))
	if err != nil {
		program, err = exec.LookPath("apidiff")
	}
	Need(t, "apidiff, which .ci/run installs", err)
	return program
}

func TestAPIMayGrowButNotShrink(t *testing.T) {
	small := sampleModule(t, `type Config struct{ Dir string }`)
	large := sampleModule(t, `type Config struct{ Dir, Name string }; func Start() {}`)
	wantLost(t, incompatibleAPI(t, small, large))
	wantLost(t, incompatibleAPI(t, large, small), "Config.Name: removed", "Start: removed")
}

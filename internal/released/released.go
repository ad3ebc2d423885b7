// Package released gives tests the last release of dcc, from the repository's history.
// Its own tests check that today's code still has all that the release exported.
package released

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

// Commit is the last release. No other code names it.
const Commit = "de4dd605303b1b2039f2e472090d5e07f180d7fa"

// Source returns a temporary folder with the release's files. It skips the test under -short, and without the history.
func Source(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("compiling the last release is slow")
	}
	root, err := run(t, ".", "git", "rev-parse", "--show-toplevel")
	testkit.Need(t, "a clone of the repository", err)
	archive, err := run(t, strings.TrimSpace(string(root)), "git", "archive", "--format=zip", Commit)
	testkit.Need(t, "the repository's history, which `git fetch --unshallow` gets", err)

	dir := t.TempDir()
	files := testkit.Must(zip.NewReader(bytes.NewReader(archive), int64(len(archive))))
	testkit.Check(os.CopyFS(dir, files))
	return dir
}

// Build compiles the dcc command of the module in source, and returns the program's path.
func Build(t testing.TB, source string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "dcc.exe")
	_, err := run(t, source, "go", "build", "-buildvcs=false", "-o", program, "./cmd/dcc")
	if err != nil {
		t.Fatal(err)
	}
	return program
}

// run returns the standard output of a program that runs in dir.
func run(t testing.TB, dir, program string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...) //nolint:gosec // the tests choose the program
	cmd.Dir = dir
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w: %s", cmd.Args, err, &stderr)
	}
	return out, nil
}

package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// tree describes every file, link and folder under dir.
func tree(dir string) map[string]string {
	files := map[string]string{}
	Check(filepath.WalkDir(dir, func(path string, entry fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path)
		link, _ := os.Readlink(path)
		files[path] = fmt.Sprintf("%v %s %x", Must(entry.Info()).Mode(), link, sha256.Sum256(data))
		return nil
	}))
	return files
}

func wantTree(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	got := tree(dir)
	all := maps.Clone(got)
	maps.Copy(all, want)
	for path := range all {
		if got[path] != want[path] {
			t.Errorf("%s is %q, and was %q", path, got[path], want[path])
		}
	}
}

// testUndoOfRelease has today's build undo what the last release set up, both as it is and after a set-up of its own.
func testUndoOfRelease(t *testing.T, old string) {
	need(t, "git", "npm", "apt-get")
	node := up(t, t.TempDir())
	for _, programs := range [][]string{{old}, {old, binary}} {
		c := client{t: t, dir: t.TempDir()}
		c.write("home/.gitconfig", "[http]\n\tproxy = http://old.test\n")
		c.write("home/.npmrc", "fund=false")
		c.write("root/etc/apt/apt.conf.d/01proxy", `Acquire::http::Proxy "http://old.test";`)
		before := tree(c.dir)
		setUp := func(program string, flags ...string) string {
			cmd := command(t, program, append([]string{"setup", "git", "npm", "apt", "--yes", "--data", node.data, "--root", filepath.Join(c.dir, "root")}, flags...)...)
			cmd.Env = append(cmd.Env, "HOME="+filepath.Join(c.dir, "home"))
			return output(t, cmd)
		}
		for _, program := range programs {
			has(t, setUp(program), "^Done")
		}
		has(t, setUp(binary, "--undo"), "^Undone")
		wantTree(t, c.dir, before)
	}
}

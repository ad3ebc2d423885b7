package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A smallDisk is a tmpfs, in the mount namespace of an isolated test.
type smallDisk string

func newSmallDisk(t *testing.T) smallDisk {
	dir := t.TempDir()
	Need(t, "a tmpfs", syscall.Mount("none", dir, "tmpfs", 0, "size=16m"))
	t.Cleanup(func() { Check(syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return smallDisk(dir)
}

func (d smallDisk) path(name string) string { return filepath.Join(string(d), name) }

// diskFaults each break a disk, and return how to mend it.
var diskFaults = map[string]func(smallDisk) (mend func()){
	"read-only file system": func(d smallDisk) func() {
		Check(syscall.Mount("none", string(d), "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
		return func() { Check(syscall.Mount("none", string(d), "", syscall.MS_REMOUNT, "")) }
	},
	"no space left on device": func(d smallDisk) func() {
		err := os.WriteFile(d.path("filler"), make([]byte, 17<<20), 0o600)
		if !errors.Is(err, syscall.ENOSPC) {
			panic(err)
		}
		return func() { Check(os.Remove(d.path("filler"))) }
	},
}

func TestNodeStartsOnABadDiskAndRecovers(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	shell(t, "ip link set lo up")
	for cause, breakDisk := range diskFaults {
		for _, history := range []string{"new", "member"} {
			t.Run(history+" with "+cause, func(t *testing.T) {
				t.Parallel()
				site := newSampleSite(t)
				disk := newSmallDisk(t)
				other := up(t, t.TempDir())
				flags := append(site.secure.flags(), "--join", other.run("invite"), "--access-log", disk.path("access.log"))
				if history == "member" {
					earlier := up(t, disk.path("data"), flags...)
					site.trust(earlier)
					earlier.kill() // which leaves the contact of a node that is gone
				}
				mend := breakDisk(disk)

				node := up(t, disk.path("data"), flags...)
				site.wantRightBytes(node)
				has(t, node.warnings(), `cannot be written \(`+cause+`\): free some space, make the disk writable`)
				Until(t, true, func() bool { return strings.Contains(node.warnings(), "the access log is losing lines") })
				has(t, failure(node, "doctor"), `^problem +node .*`+cause, `^ok +ports `)
				has(t, failure(node, "up", "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0"), "another dcc is using")
				if history == "member" {
					node.sees(2, 2)
				} else {
					other.sees(1, 1) // it must not join with a key that it cannot keep
				}

				mend()
				node.sees(2, 2)
				Until(t, "", func() string {
					wantFetch(t, node.proxies[0], site.plain.url+"/small", sampleBodies["/small"], "")
					return node.warnings()
				})
				Until(t, true, func() bool {
					_, status, _ := fetch(node.proxies[0], site.plain.url+"/large")
					return strings.Contains(status, "detail=local")
				})
				has(t, node.run("env"), node.proxies[0])
				has(t, string(Must(os.ReadFile(disk.path("access.log")))), "/small")
				site.trust(node)
				has(t, site.getSecure(node), "stored|hit")
				node.stop()
				has(t, node.run("check"), "^Intact")
			})
		}
	}
}

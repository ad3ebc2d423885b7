package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/released"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func TestBesideTheLastRelease(t *testing.T) {
	old := released.Build(t, released.Source(t))
	t.Run("rolling upgrade", func(t *testing.T) { testRollingUpgrade(t, old) })
	t.Run("new joins old, and old joins that", func(t *testing.T) { testJoins(t, old, binary, old) })
	t.Run("old joins new, and new joins that", func(t *testing.T) { testJoins(t, binary, old, binary) })
	t.Run("its set-up is undone", func(t *testing.T) { testUndoOfRelease(t, old) })
	t.Run("its counts are unknown", func(t *testing.T) { testCountsOfRelease(t, old) })
	t.Run("linked sites", func(t *testing.T) { testLink(t, old) })
}

func testRollingUpgrade(t *testing.T, old string) {
	site := newChangingSite(t)
	// With one copy of each document, no other node can make up for one that a node loses.
	flags := append(site.flags(), "--copies", "1")
	room := newUpgradeRoom(t, old, site, flags)
	members := room[0].node.memberNames()
	for _, seat := range room {
		seat.wantOwnDocuments(seat, "stored")
	}
	room.cacheEverywhere("/purged/before")
	room[0].purge("/purged/before")

	stopLoad := room.startLoad(t)
	defer stopLoad()
	for i, seat := range room {
		missed, heard := fmt.Sprint("/purged/missed", i), fmt.Sprint("/purged/heard", i)
		room.cacheEverywhere(missed)
		room.cacheEverywhere(heard)
		room.waitForLoad(t)

		seat.upgrade(flags, func() { room[(i+1)%len(room)].purge(missed) })
		room.waitUntilWhole()
		room.wantCurrent(missed)

		seat.purge(heard)
		room.wantCurrent(heard)
		seat.wantOwnDocuments(seat, "hit; detail=local")
		room.waitUntilAllShare(t)
	}
	room.waitForLoad(t)
	stopLoad()

	room.wantCurrent("/purged/before")
	for i, seat := range room {
		if got := seat.node.memberNames(); !slices.Equal(got, members) {
			t.Errorf("%s has the members %v, want %v", seat.name, got, members)
		}
		if seat.node.run("ca") != seat.ca {
			t.Errorf("%s has another CA", seat.name)
		}
		seat.wantOwnDocuments(room[(i+1)%len(room)], "hit; detail=peer")
	}
}

func (p *process) memberNames() (names []string) {
	for _, member := range p.status().Members {
		names = append(names, member.Name)
	}
	slices.Sort(names)
	return names
}

// testJoins starts a node of each program. Each joins with an invite from the one before.
func testJoins(t *testing.T, programs ...string) {
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	nodes := []*process{upProgram(t, programs[0], t.TempDir())}
	for i, program := range programs[1:] {
		invite := strings.TrimSpace(nodes[i].run("invite"))
		nodes = append(nodes, upProgram(t, program, t.TempDir(), "--join", invite))
	}
	for _, node := range nodes {
		node.sees(len(nodes), len(nodes))
	}
	for i, node := range nodes {
		path := fmt.Sprint("/", i)
		wantFetch(t, node.proxies[0], o.url+path, path, "stored")
		wantFetch(t, nodes[(i+1)%len(nodes)].proxies[0], o.url+path, path, "hit")
	}
}

func testLink(t *testing.T, old string) {
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	sites := []*process{upProgram(t, old, t.TempDir(), "--name", "east"), up(t, t.TempDir(), "--name", "west")}
	for i, site := range sites {
		path := fmt.Sprint("/", i)
		wantFetch(t, site.proxies[0], o.url+path, path, "stored")
	}
	sites[1].run("link", "add", sites[0].run("link", "invite"))
	o.server.Close()
	for i, site := range sites {
		Until(t, true, func() bool {
			return slices.ContainsFunc(site.status().Links, func(l admin.Link) bool {
				return l.Answers && l.State == "connected" && l.Documents > 0
			})
		})
		path := fmt.Sprint("/", 1-i)
		wantFetch(t, site.proxies[0], o.url+path, path, "hit; detail=site")
	}
	for i, site := range sites {
		target := fmt.Sprint(o.url, "/", i)
		site.run("purge", target)
		Until(t, true, func() bool {
			_, _, err := fetch(sites[1-i].proxies[0], target)
			return err != nil
		})
	}
}

package e2e

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/released"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var writeFolder = flag.Bool("write-folder", false, "have the last release write a data folder into testdata/folders")

// The folders' documents have this host. They came through a parent, so that their URLs have no port that changes.
const folderSite = "http://folder.example"

var folderDocuments = map[string]string{
	"/small":     "small",
	"/large":     strings.Repeat("large\n", 45_000),
	"/estimated": "estimated",
}

// Each release has written one folder, which is zipped because most of it is an empty filter. Its keys protect nothing.
// Its documents and its CA expire, so the node runs offline, where it serves what is stale, and no client uses the CA.
func TestFoldersOfEarlierReleasesOpenWhole(t *testing.T) {
	t.Parallel()
	if *writeFolder {
		writeReleasedFolder(t, filepath.Join("testdata", "folders", released.Commit[:7]+".zip"))
	}
	archives := Must(filepath.Glob("testdata/folders/*.zip"))
	if len(archives) == 0 {
		t.Fatal("testdata has no folder")
	}
	for _, archive := range archives {
		folder := Must(zip.OpenReader(archive))
		t.Run(filepath.Base(archive), func(t *testing.T) { testOldFolder(t, folder) })
		Check(folder.Close())
	}
}

func testOldFolder(t *testing.T, folder fs.FS) {
	data := t.TempDir()
	copyPrivately(data, folder)
	node := up(t, data, "--offline", "--name", "keeper")
	for path, body := range folderDocuments {
		wantFetch(t, node.proxies[0], folderSite+path, body, "hit")
	}
	_, _, err := fetch(node.proxies[0], folderSite+"/purged")
	if err == nil {
		t.Error("a purged document has come back")
	}

	status := node.status()
	if status.Alone != "" || len(status.Members) != 1 || status.Store.Objects != len(folderDocuments) {
		t.Errorf("status says %+v", status)
	}
	var result admin.CheckResult
	report, _ := node.command("check", "--json").Output() // it fails once the CA has expired
	Check(json.Unmarshal(report, &result))
	result.Files = slices.DeleteFunc(result.Files, func(f admin.DamagedFile) bool { return strings.Contains(f.Text, "not valid today") })
	if result.Objects != len(folderDocuments) || result.Damaged > 0 || len(result.Files) > 0 {
		t.Errorf("check says %+v", result)
	}
	// An invite is written to the roster, so it shows that Raft has its log and a quorum.
	has(t, node.run("invite"), "^dcc1-")

	node.stop()
	for _, name := range []string{"identity.json", "ca.json", "ca.pem", "cache/lifetimes"} {
		before := Must(fs.ReadFile(folder, name))
		after := Must(os.ReadFile(filepath.Join(data, name)))
		if !slices.Equal(before, after) {
			t.Errorf("%s has changed", name)
		}
	}
}

// copyPrivately copies a folder with the modes that a node gives its files.
func copyPrivately(to string, from fs.FS) {
	Check(os.CopyFS(to, from))
	Check(filepath.WalkDir(to, func(path string, entry fs.DirEntry, err error) error {
		Check(err)
		if entry.IsDir() {
			return os.Chmod(path, 0o700)
		}
		return os.Chmod(path, 0o600)
	}))
}

func writeReleasedFolder(t *testing.T, archivePath string) {
	modified := time.Now().AddDate(-1, 0, 0)
	parent := newOrigin(t, "http", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/estimated" {
			w.Header().Set("Cache-Control", "max-age=3600")
		}
		w.Header().Set("Content-Type", "image/png")
		http.ServeContent(w, r, "", modified, strings.NewReader(folderDocuments[r.URL.Path]))
	}))
	program := released.Build(t, released.Source(t))
	node := upProgram(t, program, t.TempDir(), "--name", "keeper", "--parent", parent.server.URL)
	for path, body := range folderDocuments {
		wantFetch(t, node.proxies[0], folderSite+path, body, "stored")
	}
	wantFetch(t, node.proxies[0], folderSite+"/purged", "", "stored")
	node.run("purge", folderSite+"/purged")
	node.run("ca")
	// A validation gives the node a lifetime to save.
	output(t, command(t, "curl", "-fsS", "-H", "Cache-Control: max-age=0", "-x", node.proxies[0], folderSite+"/estimated"))
	node.stop()

	_ = os.Remove(filepath.Join(node.data, "bundle.pem")) // it has the system's roots, and each start writes it
	var archive bytes.Buffer
	packer := zip.NewWriter(&archive)
	Check(packer.AddFS(os.DirFS(node.data)))
	Check(packer.Close())
	Check(os.WriteFile(archivePath, archive.Bytes(), 0o644))
}

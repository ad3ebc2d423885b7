package e2e

import (
	"strings"
	"testing"
)

var releaseDownloaders = []string{"curl", "wget", "aria2c"}

func TestGitHubReleaseIsFetchedAndStoredOnce(t *testing.T) {
	t.Parallel()
	need(t, releaseDownloaders...)
	if !isolated(t) {
		return
	}
	const (
		release = "https://github.com/example/hello/releases/download/v1.0.0/hello.tar.gz"
		asset   = "https://release-assets.githubusercontent.com/github-production-release-asset/1234567/0f8fad5b-d9cb-469f-a165-70867728950e"
		query   = "?sp=r&sv=2018-11-09&sr=b&spr=https&se=SIGNATURE&rscd=attachment%3B+filename%3Dhello.tar.gz&skoid=1&skv=2018-11-09&sig=SIGNATURE&jwt=SIGNATURE"
	)
	web := newInternet(t)
	web.put(asset, []byte(payload("1.0.0")), "Content-Type: application/octet-stream")
	web.redirectSigned(release, asset+query, "Cache-Control: no-cache")
	nodes := web.upTwo("--preset", "packages")
	download := func(node *process, args ...string) int64 {
		client := packageClient{install: func(c *computer) string {
			c.run(append(args, release)...)
			return c.read("file")
		}}
		return client.installThrough(web, node, underExec, "1.0.0")
	}
	download(nodes[0], "curl", "--fail", "--location", "--output", "file")
	wantShared(t, "wget", download(nodes[1], "wget", "--output-document=file"))
	wantShared(t, "aria2c", download(nodes[1], "aria2c", "--out=file"))
	listing := nodes[0].run("ls")
	if strings.Count(listing, asset) != 1 {
		t.Errorf("the file should be stored once:\n%s", listing)
	}
}

package e2e

import (
	"bytes"
	"image"
	"image/png"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// browse shows a page in a fresh Chromium profile, and returns its DOM and a screenshot.
func browse(t *testing.T, through *process, url string) (string, image.Image) {
	t.Helper()
	cmd := chromium(t, through, url)
	return output(t, cmd), Must(png.Decode(bytes.NewReader(Must(os.ReadFile(filepath.Join(cmd.Dir, "page.png"))))))
}

// chromium returns the command that prints a page's DOM. With a nil node, it goes direct.
func chromium(t *testing.T, through *process, url string) *exec.Cmd {
	t.Helper()
	cmd := command(t, "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
		"--disable-background-networking", "--disable-component-update", "--user-data-dir=profile",
		// Loopback goes through any proxy, and the browser's own traffic nowhere.
		"--proxy-bypass-list=*;<-loopback>", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--window-size=1000,700", "--virtual-time-budget=5000", "--screenshot=page.png", "--dump-dom", url)
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	if through == nil {
		return cmd
	}
	cmd.Args = append(cmd.Args, "--proxy-server="+through.proxies[0])
	trust := filepath.Join(cmd.Dir, ".pki", "nssdb")
	Check(os.MkdirAll(trust, 0o700))
	output(t, command(t, "certutil", "-d", "sql:"+trust, "-A", "-n", "dcc", "-t", "C,,", "-i", through.caFile()))
	return cmd
}

// lookAlike allows for anti-aliasing, which differs from run to run, but not for a missing logo.
func lookAlike(a, b image.Image) bool {
	differing := 0
	for y := range a.Bounds().Dy() {
		for x := range a.Bounds().Dx() {
			first, _, _, _ := a.At(x, y).RGBA()
			if second, _, _, _ := b.At(x, y).RGBA(); max(first, second)-min(first, second) > 0x4000 {
				differing++
			}
		}
	}
	return differing < 50
}

func TestChromiumLoadsASiteOnceForThreeNodes(t *testing.T) {
	const site = "/usr/share/doc/python3.11/html"
	need(t, "chromium", "certutil")
	_, err := os.Stat(site)
	Need(t, "python3.11-doc", err)
	bothSchemes(t, func(t *testing.T, scheme string) {
		o := newOrigin(t, scheme, http.FileServer(http.Dir(site)))
		nodes, page := upThree(t, o.flags()...), o.url+"/library/hashlib.html"

		dom, picture := browse(t, nodes[0], page)
		if first := o.take(); len(first) < 10 || !strings.Contains(dom, "Secure hashes and message digests") {
			t.Fatalf("the first visit fetched %v and showed %.300s", first, dom)
		}
		for i, node := range nodes[1:] {
			if again, otherPicture := browse(t, node, page); again != dom || !lookAlike(picture, otherPicture) {
				t.Errorf("node %d shows another page", i+2)
			}
			for path := range o.take() {
				if _, err := os.Stat(filepath.Join(site, path)); err == nil {
					t.Errorf("%s was fetched again", path)
				}
			}
			o.server.Close()
		}
	})
}

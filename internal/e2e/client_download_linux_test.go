package e2e

import (
	"path"
	"strings"
)

var wgetClient = packageClient{
	name: "wget", programs: []string{"wget"}, setupNames: []string{"wget"}, isOptional: true,
	publish: publishToolchain, install: downloadWith("wget", "--no-verbose", "--tries=1"),
}

func init() { addClient(wgetClient) }

var aria2Client = packageClient{
	name: "aria2c", programs: []string{"aria2c"},
	publish: publishToolchain, install: downloadWith("aria2c", "--max-tries=1", "--max-connection-per-server=2", "--min-split-size=1M"),
}

func init() { addClient(aria2Client) }

// downloadFolder has files that people fetch by hand, and a list of them.
const downloadFolder = "https://static.rust-lang.org/dist/"

func publishToolchain(web *internet, version string) {
	url := downloadFolder + "2026-01-01/rust-" + version + "-x86_64-unknown-linux-gnu.tar.xz"
	web.put(url, []byte(payload(version)), "Content-Type: application/x-xz")
	web.put(downloadFolder+"channel-rust-stable.toml", []byte(`xz_url = "`+url+`"`+"\n"))
}

// downloadWith has a program fetch the list, and then the file that it names.
func downloadWith(args ...string) func(*computer) string {
	return func(c *computer) string {
		download := func(url string) string {
			c.run(append(args, url)...)
			return c.read(path.Base(url))
		}
		list := download(downloadFolder + "channel-rust-stable.toml")
		return download(strings.Split(list, `"`)[1])
	}
}

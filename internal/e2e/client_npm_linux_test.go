package e2e

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
)

var npmClient = packageClient{
	name: "npm", programs: []string{"npm"}, setupNames: []string{"npm"},
	publish: publishToNPM, install: installWithNPM,
}

func init() { addClient(npmClient) }

func publishToNPM(web *internet, version string) {
	putNPMPackage(web, version, "registry.npmjs.org", "registry.yarnpkg.com")
}

// putNPMPackage serves the package at several names of one registry. Its index always points to the first.
func putNPMPackage(web *internet, version string, hosts ...string) {
	const cookie = "Set-Cookie: __cf_bm=abc; path=/; HttpOnly; Secure; SameSite=None"
	archive := gzipped(tarred("package/package.json", `{"name":"hello-dcc","version":"`+version+`"}`, "package/payload", payload(version)))
	path, sum := "/hello-dcc/-/hello-dcc-"+version+".tgz", sha512.Sum512(archive)
	index := fmt.Appendf(nil, `{"name":"hello-dcc","dist-tags":{"latest":%[1]q},"time":{%[1]q:"2020-01-01T00:00:00.000Z"},`+
		`"versions":{%[1]q:{"name":"hello-dcc","version":%[1]q,"dist":{"tarball":%[2]q,"integrity":"sha512-%[3]s"}}}}`,
		version, "https://"+hosts[0]+path, base64.StdEncoding.EncodeToString(sum[:]))
	for _, host := range hosts {
		web.put("https://"+host+path, archive, "Content-Type: application/octet-stream",
			"Cache-Control: public, must-revalidate, max-age=31557600", "Vary: Accept-Encoding", cookie)
		web.put("https://"+host+"/hello-dcc", index, "Content-Type: application/json",
			"Cache-Control: public, max-age=300", "Vary: accept-encoding, accept", cookie)
	}
}

func installWithNPM(c *computer) string {
	c.write("project/package.json", "{}")
	c.runInProject("npm", "install", "hello-dcc", "--no-audit", "--no-fund", "--no-update-notifier", "--fetch-retries=0")
	return c.read("project/node_modules/hello-dcc/payload")
}

package e2e

import (
	"crypto/sha256"
	"fmt"
	"path"

	"golang.org/x/crypto/blake2b"
)

var pipClient = packageClient{
	name: "pip", programs: []string{"/usr/bin/pip3"}, setupNames: []string{"pip"},
	publish: publishToPyPI, install: installWithPip,
}

func init() { addClient(pipClient) }

func publishToPyPI(web *internet, version string) { putWheel(web, version, "pypi.org") }

// putWheel serves a wheel where PyPI keeps them, and its index on any host.
func putWheel(web *internet, version, indexHost string) {
	const forever = "Cache-Control: max-age=365000000, immutable, public"
	info, metadata := "hello_dcc-"+version+".dist-info/", "Metadata-Version: 2.1\nName: hello-dcc\nVersion: "+version+"\n"
	wheel := zipped("payload", payload(version), info+"METADATA", metadata,
		info+"WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n", info+"RECORD", "")
	sum := blake2b.Sum256(wheel)
	url := fmt.Sprintf("https://files.pythonhosted.org/packages/%x/%x/%x/hello_dcc-%s-py3-none-any.whl", sum[:1], sum[1:2], sum[2:], version)
	web.put(url, wheel, forever)
	web.put(url+".metadata", []byte(metadata), forever)
	index := fmt.Appendf(nil, `{"meta":{"api-version":"1.0"},"name":"hello-dcc","files":[{"filename":%q,"url":%q,"hashes":{"sha256":"%x"},"core-metadata":{"sha256":"%x"}}]}`,
		path.Base(url), url, sha256.Sum256(wheel), sha256.Sum256([]byte(metadata)))
	web.put("https://"+indexHost+"/simple/hello-dcc/", index, "Content-Type: application/vnd.pypi.simple.v1+json", "Cache-Control: max-age=600, public", "Vary: Accept")
}

func installWithPip(c *computer) string {
	c.run("/usr/bin/pip3", "install", "hello-dcc", "--target", "packages", "--disable-pip-version-check", "--retries=0")
	return c.read("packages/payload")
}

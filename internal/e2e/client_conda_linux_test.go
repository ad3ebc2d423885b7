package e2e

import (
	"crypto/sha256"
	"fmt"
)

var condaClient = packageClient{
	name: "conda", programs: []string{"zstd"}, fromCondaForge: "conda", setupNames: []string{"conda"}, rootsVariable: "REQUESTS_CA_BUNDLE",
	publish: publishToCondaForge, prepare: prepareConda, install: installWithConda,
}

func init() { addClient(condaClient) }

func publishToCondaForge(web *internet, version string) {
	const channel = "https://conda.anaconda.org/conda-forge/"
	name := "hello-dcc-" + version + "-0"
	record := fmt.Sprintf(`"name":"hello-dcc","version":%q,"build":"0","build_number":0,"depends":[],"subdir":"noarch","noarch":"generic"`, version)
	archive := zipped("metadata.json", `{"conda_pkg_format_version":2}`,
		"info-"+name+".tar.zst", string(zstdCompressed(web.t, tarred("info/index.json", "{"+record+"}", "info/files", "payload\n"))),
		"pkg-"+name+".tar.zst", string(zstdCompressed(web.t, tarred("payload", payload(version)))))
	web.put(channel+"noarch/"+name+".conda", archive)
	index := fmt.Appendf(nil, `{"packages":{},"packages.conda":{"%s.conda":{%s,"size":%d,"sha256":"%x"}}}`, name, record, len(archive), sha256.Sum256(archive))
	web.put(channel+"noarch/repodata.json.zst", zstdCompressed(web.t, index))
	web.put(channel+"linux-64/repodata.json.zst", zstdCompressed(web.t, []byte(`{"packages":{},"packages.conda":{}}`)))
}

// prepareConda keeps conda's cache out of the folder that it is installed in, which all computers share.
func prepareConda(c *computer) {
	addToPath("conda/condabin")(c)
	c.write(".condarc", "channels: [conda-forge]\nsubdir: linux-64\nnotify_outdated_conda: false\nremote_max_retries: 0\npkgs_dirs: [~/packages]\n")
}

func installWithConda(c *computer) string {
	c.run("conda", "create", "--yes", "--quiet", "--prefix", c.path("environment"), "hello-dcc")
	return c.read("environment/payload")
}

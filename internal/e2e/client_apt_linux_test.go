package e2e

import (
	"crypto/sha256"
	"fmt"
	"time"
)

var aptClient = packageClient{
	name: "apt", programs: []string{"apt-get", "dpkg-deb"}, setupNames: []string{"apt"}, fallsBack: true,
	publish: publishToUbuntu, prepare: prepareApt, install: installWithApt,
}

func init() { addClient(aptClient) }

const ubuntuArchive = "http://archive.ubuntu.com/ubuntu/"

func publishToUbuntu(web *internet, version string) { putDebianRepository(web, version, ubuntuArchive) }

// putDebianRepository serves a repository at each mirror, with the fields that Ubuntu's archive sends.
func putDebianRepository(web *internet, version string, mirrors ...string) {
	put := func(path string, data []byte) {
		for _, mirror := range mirrors {
			web.put(mirror+path, data, "Cache-Control: max-age=0, proxy-revalidate, s-maxage=3300")
		}
	}
	builder := web.newComputer()
	control := "Package: hello-dcc\nVersion: " + version + "\nArchitecture: all\nMaintainer: none\nDescription: a test\n"
	builder.write("tree/DEBIAN/control", control)
	builder.write("tree/payload", payload(version))
	builder.run("dpkg-deb", "--root-owner-group", "-Znone", "--build", "tree", "out.deb")
	deb, path := []byte(builder.read("out.deb")), "pool/main/h/hello-dcc/hello-dcc_"+version+"_all.deb"
	put(path, deb)

	packages := fmt.Appendf(nil, "%sFilename: %s\nSize: %d\nSHA256: %x\n", control, path, len(deb), sha256.Sum256(deb))
	compressed := gzipped(packages)
	put(fmt.Sprintf("dists/noble/main/binary-all/by-hash/SHA256/%x", sha256.Sum256(compressed)), compressed)
	release := fmt.Appendf(nil, "Suite: noble\nDate: %s\nArchitectures: all\nComponents: main\nAcquire-By-Hash: yes\nSHA256:\n", web.modified.UTC().Format(time.RFC1123))
	release = fmt.Appendf(release, " %x %d main/binary-all/Packages\n", sha256.Sum256(packages), len(packages))
	release = fmt.Appendf(release, " %x %d main/binary-all/Packages.gz\n", sha256.Sum256(compressed), len(compressed))
	put("dists/noble/Release", release)
}

func chooseDebianMirror(c *computer, mirror string) {
	c.write("/etc/apt/sources.list", "deb [trusted=yes arch=all] "+mirror+" noble main\n")
}

func prepareApt(c *computer) {
	chooseDebianMirror(c, ubuntuArchive)
	c.write("root/var/lib/dpkg/status", "")
	c.write("/etc/apt/apt.conf.d/10root", fmt.Sprintf(`Dir::State::status "%[1]s/var/lib/dpkg/status"; DPkg::Options { "--root=%[1]s"; };
		Acquire::Retries "0";`, c.path("root")))
}

func installWithApt(c *computer) string {
	c.run("apt-get", "update", "--error-on=any")
	c.run("apt-get", "install", "--yes", "hello-dcc")
	return c.read("root/payload")
}

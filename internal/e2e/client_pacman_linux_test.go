package e2e

import (
	"crypto/sha256"
	"fmt"
)

var pacmanClient = packageClient{
	name: "pacman", programs: []string{"pacman", "zstd"}, setupNames: []string{"pacman"}, fallsBack: true, needsSetup: true,
	publish: publishToArch, prepare: preparePacman, install: installWithPacman,
}

func init() { addClient(pacmanClient) }

const archMirror = "https://geo.mirror.pkgbuild.com/"

func publishToArch(web *internet, version string) { putArchRepository(web, version, archMirror) }

func putArchRepository(web *internet, version string, mirrors ...string) {
	archive := zstdCompressed(web.t, tarred(".PKGINFO", "pkgname = hello-dcc\npkgver = "+version+"-1\narch = any\n", "payload", payload(version)))
	name := "hello-dcc-" + version + "-1-any.pkg.tar.zst"
	description := fmt.Sprintf("%%FILENAME%%\n%s\n\n%%NAME%%\nhello-dcc\n\n%%VERSION%%\n%s-1\n\n%%CSIZE%%\n%d\n\n%%SHA256SUM%%\n%x\n\n%%ARCH%%\nany\n\n",
		name, version, len(archive), sha256.Sum256(archive))
	for _, mirror := range mirrors {
		web.put(mirror+"core/os/x86_64/"+name, archive)
		web.put(mirror+"core/os/x86_64/core.db", gzipped(tarred("hello-dcc-"+version+"-1/desc", description)))
	}
}

func chooseArchMirror(c *computer, mirror string) {
	c.write("/etc/pacman.d/mirrorlist", "Server = "+mirror+"$repo/os/$arch\n")
}

// preparePacman makes signatures optional, so pacman asks for core.db.sig, which Arch's mirrors do not have either.
func preparePacman(c *computer) {
	c.write("/etc/pacman.conf", "[options]\nArchitecture = x86_64\nSigLevel = PackageNever DatabaseOptional\n\n[core]\nInclude = /etc/pacman.d/mirrorlist\n")
	chooseArchMirror(c, archMirror)
	c.write("root/var/lib/pacman/.keep", "")
}

func installWithPacman(c *computer) string {
	c.run("pacman", "--sync", "--refresh", "--noconfirm", "--root", c.path("root"), "hello-dcc")
	return c.read("root/payload")
}

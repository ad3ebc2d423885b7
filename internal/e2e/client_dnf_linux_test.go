package e2e

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"path/filepath"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var dnfClient = packageClient{
	name: "dnf", programs: []string{"dnf", "rpmbuild", "createrepo_c"}, setupNames: []string{"dnf"},
	publish: publishToFedora, prepare: prepareDNF, install: installWithDNF,
}

func init() { addClient(dnfClient) }

const fedoraMirror = "https://dl.fedoraproject.org/pub/fedora/linux/updates/42/Everything/x86_64/"

func publishToFedora(web *internet, version string) {
	repomd := putRPMRepository(web, version, fedoraMirror)
	putMetalink(web, repomd, fedoraMirror)
}

// putRPMRepository builds a repository, serves it at each mirror, and returns its repomd.xml.
func putRPMRepository(web *internet, version string, mirrors ...string) string {
	builder := web.newComputer()
	builder.write("payload", payload(version))
	builder.write("hello.spec", "Name: hello-dcc\nVersion: "+version+"\nRelease: 1.fc42\nSummary: a test\nLicense: none\nBuildArch: noarch\nAutoReqProv: no\n"+
		"%description\na test\n%install\ncp ~/payload %{buildroot}/\n%files\n/payload\n")
	builder.run("rpmbuild", "-bb", "hello.spec", "--define", "_rpmdir repository/Packages", "--define", "_rpmfilename h/%%{NVRA}.rpm",
		"--define", "_binary_payload w1.gzdio", "--define", "__os_install_post %{nil}")
	builder.run("createrepo_c", "--no-database", "repository")
	for _, pattern := range []string{"repodata/*", "Packages/h/*"} {
		for _, path := range Must(filepath.Glob(builder.path("repository/" + pattern))) {
			name := Must(filepath.Rel(builder.path("repository"), path))
			for _, mirror := range mirrors {
				web.put(mirror+name, []byte(builder.read("repository/"+name)))
			}
		}
	}
	return builder.read("repository/repodata/repomd.xml")
}

// putMetalink names a mirror and the hash of its index. The reply has no validator.
func putMetalink(web *internet, repomd, mirror string) {
	const format = `<?xml version="1.0" encoding="utf-8"?>
<metalink version="3.0" xmlns="http://www.metalinker.org/" type="dynamic" xmlns:mm0="http://fedorahosted.org/mirrormanager">
<files><file name="repomd.xml"><mm0:timestamp>%d</mm0:timestamp><size>%d</size>
<verification><hash type="sha256">%x</hash></verification>
<resources maxconnections="1"><url protocol="https" type="https" preference="100">%srepodata/repomd.xml</url></resources>
</file></files></metalink>`
	metalink := fmt.Appendf(nil, format, web.modified.Unix(), len(repomd), sha256.Sum256([]byte(repomd)), mirror)
	web.handle("mirrors.fedoraproject.org/metalink", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/metalink+xml")
		_, _ = w.Write(metalink)
	}))
}

func prepareDNF(c *computer) {
	c.write("/etc/dnf/dnf.conf", "[main]\ngpgcheck=False\nretries=1\n")
	c.write("/etc/yum.repos.d/updates.repo", "[updates]\nname=updates\nmetalink=https://mirrors.fedoraproject.org/metalink?repo=updates-released-f42&arch=x86_64\n")
}

func installWithDNF(c *computer) string {
	c.run("dnf", "install", "--assumeyes", "--releasever=42", "--installroot", c.path("root"), "hello-dcc")
	return c.read("root/payload")
}

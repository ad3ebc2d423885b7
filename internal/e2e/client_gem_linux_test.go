package e2e

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
)

var gemClient = packageClient{
	name: "gem", programs: []string{"gem", "ruby"}, setupNames: []string{"gem"},
	publish: publishToRubyGems, install: installWithGem,
}

func init() { addClient(gemClient) }

// buildGem writes the package, and the compressed specification that gem asks for before it.
const buildGem = `require "rubygems/package"
spec = Gem::Specification.new("hello-dcc", ARGV[0]) { |s| s.summary = "a test"; s.authors = ["none"]; s.files = ["payload"] }
Gem::Package.build(spec, true, false, "out.gem")
File.binwrite("out.rz", Zlib.deflate(Marshal.dump(spec)))`

func publishToRubyGems(web *internet, version string) {
	const forAYear = "Cache-Control: max-age=31536000"
	builder := web.newComputer()
	builder.write("payload", payload(version))
	builder.run("ruby", "-e", buildGem, version)
	gem := []byte(builder.read("out.gem"))
	info := fmt.Appendf(nil, "---\n%s |checksum:%x\n", version, sha256.Sum256(gem))
	for _, host := range []string{"https://rubygems.org", "https://index.rubygems.org"} {
		putIndex := func(path string, data []byte) {
			sum := sha256.Sum256(data)
			web.put(host+path, data, "Cache-Control: max-age=60, public", "Repr-Digest: sha-256=:"+base64.StdEncoding.EncodeToString(sum[:])+":")
		}
		web.put(host+"/", []byte("<!DOCTYPE html><title>RubyGems</title>"))
		putIndex("/versions", fmt.Appendf(nil, "created_at: 2026-01-01T00:00:00Z\n---\nhello-dcc %s %x\n", version, md5.Sum(info)))
		putIndex("/info/hello-dcc", info)
		web.put(host+"/quick/Marshal.4.8/hello-dcc-"+version+".gemspec.rz", []byte(builder.read("out.rz")), forAYear)
		web.put(host+"/gems/hello-dcc-"+version+".gem", gem, forAYear)
	}
}

func installWithGem(c *computer) string {
	c.run("gem", "install", "hello-dcc", "--no-document", "--install-dir", "gems")
	return c.read("gems/gems/hello-dcc-*/payload")
}

package e2e

import (
	"fmt"
)

var goClient = packageClient{
	name: "go", programs: []string{"go"}, setupNames: []string{"go"}, fallsBack: true,
	publish: publishToGoProxy, prepare: prepareGo, install: installWithGo,
}

func init() { addClient(goClient) }

// publishToGoProxy serves the module as a large one is served: by a redirect to a signed URL.
func publishToGoProxy(web *internet, version string) {
	const (
		module = "example.org/hello"
		base   = "https://proxy.golang.org/" + module + "/@v/"
		fields = "Cache-Control: public, max-age=10800"
	)
	root := module + "@v" + version
	stored := "https://storage.googleapis.com/proxy-golang-org-prod/0123456789abcdef-example.org:hello-v" + version + ".zip"
	web.put(stored, zipped(root+"/go.mod", "module "+module+"\n", root+"/payload", payload(version)), "Content-Type: application/zip")
	web.redirectSigned(base+"v"+version+".zip", stored+"?Expires=SIGNATURE&GoogleAccessId=proxy&Signature=SIGNATURE", fields, `Etag: "`+version+`"`)
	web.put(base+"v"+version+".mod", []byte("module "+module+"\n"), fields)
	web.put(base+"v"+version+".info", fmt.Appendf(nil, `{"Version":"v%s"}`, version), fields)
	web.put(base+"list", []byte("v"+version+"\n"), "Cache-Control: public, max-age=60")
}

func prepareGo(c *computer) {
	// The test cannot sign for the checksum database.
	c.write(".config/go/env", "GOSUMDB=off\nGOTOOLCHAIN=local\nGOFLAGS=-modcacherw\n")
	// Otherwise go leaves a process behind, which writes to its home while the test removes that.
	c.run("go", "telemetry", "off")
}

func installWithGo(c *computer) string {
	c.run("go", "mod", "download", "example.org/hello@latest")
	return c.read("go/pkg/mod/example.org/hello@*/payload")
}

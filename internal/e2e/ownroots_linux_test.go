package e2e

import (
	"fmt"
	"testing"
)

func TestClientsStillTrustAHostThatOnlyTheirOwnRootsVouchFor(t *testing.T) {
	t.Parallel()
	const host = "packages" + labDomain
	for _, test := range []struct {
		client packageClient
		// settings is the text of the client's file, with a place for the host and one for the roots.
		file, settings string
	}{
		{npmClient, ".npmrc", "registry=https://%s/\ncafile=%s\n"},
		{pnpmClient, ".npmrc", "registry=https://%s/\ncafile=%s\n"},
		{yarn1Client, ".yarnrc", "registry \"https://%s/\"\ncafile \"%s\"\n"},
		{yarn4Client, ".yarnrc.yml", "npmRegistryServer: https://%s\nhttpsCaFilePath: %s\n"},
		{pipClient, ".config/pip/pip.conf", "[global]\nindex-url = https://%s/simple/\ncert = %s\n"},
	} {
		t.Run(test.client.name, func(t *testing.T) {
			t.Parallel()
			test.client.needPrograms(t)
			if !isolated(t) {
				return
			}
			web := newInternet(t)
			putNPMPackage(web, "1.0.0", host)
			putWheel(web, "1.0.0", host)
			client := test.client
			client.prepare = func(c *computer) {
				if test.client.prepare != nil {
					test.client.prepare(c)
				}
				c.write(test.file, fmt.Sprintf(test.settings, host, c.writeOwnRoots()))
			}
			node := web.up("--preset", "packages")
			client.worksWithoutDCC(web)
			t.Log("under exec")
			client.installThrough(web, node, underExec, "1.0.0")
			t.Log("after setup")
			client.installThrough(web, node, afterSetup, "1.0.0")
		})
	}
}

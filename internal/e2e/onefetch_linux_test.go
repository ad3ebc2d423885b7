package e2e

import "testing"

func TestOneTarballIsOneFetchForNPMAndPNPMAndYarn(t *testing.T) {
	t.Parallel()
	others := []packageClient{pnpmClient, yarn1Client, yarn4Client}
	need(t, "npm")
	for _, client := range others {
		need(t, client.programs...)
	}
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	publishToNPM(web, "1.0.0")
	nodes := web.upTwo("--preset", "packages")
	npmClient.installThrough(web, nodes[0], underExec, "1.0.0")
	for _, client := range others {
		wantShared(t, client.name, client.installThrough(web, nodes[1], underExec, "1.0.0"))
	}
}

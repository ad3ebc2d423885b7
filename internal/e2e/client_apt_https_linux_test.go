package e2e

// aptOverHTTPSClient is tunnelled under `dcc exec`, because apt takes the CA from none of the usual variables.
var aptOverHTTPSClient = packageClient{
	name: "apt-over-https", programs: aptClient.programs, setupNames: []string{"apt"}, needsSetup: true, fallsBack: true,
	publish: publishToPPA, prepare: preparePPA, install: installWithApt,
}

func init() { addClient(aptOverHTTPSClient) }

const ubuntuPPA = "https://ppa.launchpadcontent.net/example/hello/ubuntu/"

func publishToPPA(web *internet, version string) { putDebianRepository(web, version, ubuntuPPA) }

func preparePPA(c *computer) {
	prepareApt(c)
	chooseDebianMirror(c, ubuntuPPA)
}

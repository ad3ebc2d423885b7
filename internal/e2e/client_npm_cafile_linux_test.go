package e2e

// npmWithCAFileClient trusts only the roots in a file that the user's .npmrc names.
var npmWithCAFileClient = packageClient{
	name: "npm-with-cafile", programs: []string{"npm"}, setupNames: []string{"npm"},
	publish: publishToNPM, prepare: prepareCAFile, install: installWithNPM,
	isPerUser: true, // The user's cafile overrides the system's.
}

func init() { addClient(npmWithCAFileClient) }

func prepareCAFile(c *computer) {
	c.write(".npmrc", "cafile="+c.writeOwnRoots()+"\n")
}

package e2e

var yarn1Client = packageClient{
	name: "yarn-1", programs: []string{installedByCI("yarn1/bin/yarn")}, setupNames: []string{"npm"},
	publish: publishToNPM, prepare: addToPath("yarn1/bin"), install: installWithYarn1,
}

func init() { addClient(yarn1Client) }

func installWithYarn1(c *computer) string {
	c.write("project/package.json", "{}")
	c.runInProject("yarn", "add", "hello-dcc", "--non-interactive")
	return c.read("project/node_modules/hello-dcc/payload")
}

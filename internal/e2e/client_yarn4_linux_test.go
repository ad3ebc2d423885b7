package e2e

var yarn4Client = packageClient{
	name: "yarn-4", programs: []string{installedByCI("yarn4/bin/yarn")}, isPerUser: true, setupNames: []string{"yarn"},
	publish: publishToNPM, prepare: addToPath("yarn4/bin"), install: installWithYarn4,
}

func init() { addClient(yarn4Client) }

func installWithYarn4(c *computer) string {
	c.write("project/package.json", "{}")
	c.write("project/.yarnrc.yml", "nodeLinker: node-modules\nenableTelemetry: false\nhttpRetry: 0\n")
	c.runInProject("yarn", "add", "hello-dcc")
	return c.read("project/node_modules/hello-dcc/payload")
}

package e2e

var pnpmClient = packageClient{
	name: "pnpm", programs: []string{installedByCI("pnpm/bin/pnpm")}, setupNames: []string{"npm"},
	publish: publishToNPM, prepare: addToPath("pnpm/bin"), install: installWithPNPM,
}

func init() { addClient(pnpmClient) }

func installWithPNPM(c *computer) string {
	c.write("project/package.json", "{}")
	c.runInProject("pnpm", "add", "hello-dcc", "--config.update-notifier=false", "--fetch-retries=0")
	return c.read("project/node_modules/hello-dcc/payload")
}

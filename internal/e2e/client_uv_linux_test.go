package e2e

var uvClient = packageClient{
	name: "uv", programs: []string{"/usr/bin/python3"}, fromCondaForge: "uv", setupNames: []string{"uv", "system"}, rootsVariable: "SSL_CERT_FILE",
	publish: publishToPyPI, prepare: addToPath("uv/bin"), install: installWithUV,
}

func init() { addClient(uvClient) }

func installWithUV(c *computer) string {
	c.run("uv", "pip", "install", "hello-dcc", "--target", "packages", "--python", "/usr/bin/python3")
	return c.read("packages/payload")
}

package e2e

var bundlerClient = packageClient{
	name: "bundler", programs: []string{"ruby"}, setupNames: []string{"gem"},
	publish: publishToRubyGems, install: installWithBundler,
}

func init() { addClient(bundlerClient) }

// installWithBundler runs the bundler that comes with Ruby, whose command Debian names after Ruby's version.
func installWithBundler(c *computer) string {
	c.write("project/Gemfile", "source 'https://rubygems.org'\ngem 'hello-dcc'\n")
	c.write("project/.bundle/config", "BUNDLE_PATH: gems\nBUNDLE_RETRY: 0\n")
	c.runInProject("ruby", "-e", `load Gem.activate_bin_path("bundler", "bundle")`, "install")
	return c.read("project/gems/ruby/*/gems/hello-dcc-*/payload")
}

package e2e

var gradleClient = packageClient{
	name: "gradle", programs: []string{"java", "keytool"}, fromCondaForge: "gradle", isPerUser: true, setupNames: []string{"gradle"}, fallsBack: true,
	publish: publishToMavenCentral, prepare: prepareGradle, install: installWithGradle,
}

func init() { addClient(gradleClient) }

func prepareGradle(c *computer) {
	addToPath("gradle/bin")(c)
	c.addJava()
}

func installWithGradle(c *computer) string {
	c.write("project/settings.gradle", "")
	c.write("project/build.gradle", `repositories { mavenCentral() }
		configurations { wanted }
		dependencies { wanted "org.example:hello-dcc:+" }
		configurations.wanted.resolve()`)
	c.runInProject("gradle", "--no-daemon", "--quiet", "help")
	return payloadInJar(c.read(".gradle/caches/modules-2/files-2.1/org.example/hello-dcc/*/*/*.jar"))
}

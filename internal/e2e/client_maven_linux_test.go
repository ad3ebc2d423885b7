package e2e

import (
	"archive/zip"
	"crypto/md5"
	"crypto/sha1"
	"fmt"
	"io/fs"
	"strings"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var mavenClient = packageClient{
	name: "mvn", programs: []string{"mvn", "keytool"}, setupNames: []string{"maven"}, fallsBack: true,
	publish: publishToMavenCentral, prepare: (*computer).addJava, install: installWithMaven,
}

func init() { addClient(mavenClient) }

func publishToMavenCentral(web *internet, version string) {
	putMavenArtifact(web, "org.example", "hello-dcc", version, zipped("payload", payload(version)))
	// Before 3.9, Maven adds this to the dependencies of every extension.
	putMavenArtifact(web, "org.codehaus.plexus", "plexus-utils", "1.1", zipped("empty", ""))
}

func putMavenArtifact(web *internet, group, name, version string, jar []byte) {
	folder := "https://repo.maven.apache.org/maven2/" + strings.ReplaceAll(group, ".", "/") + "/" + name + "/"
	put := func(path, mediaType string, data []byte) {
		sum := fmt.Sprintf("%x", sha1.Sum(data))
		web.put(folder+path, data, "Content-Type: "+mediaType, "X-Checksum-Sha1: "+sum, fmt.Sprintf("X-Checksum-Md5: %x", md5.Sum(data)))
		web.put(folder+path+".sha1", []byte(sum), "Content-Type: text/plain")
	}
	names := fmt.Sprintf("<groupId>%s</groupId><artifactId>%s</artifactId>", group, name)
	file := version + "/" + name + "-" + version
	put(file+".jar", "application/java-archive", jar)
	put(file+".pom", "text/xml", fmt.Appendf(nil, "<project><modelVersion>4.0.0</modelVersion>%s<version>%s</version></project>", names, version))
	put("maven-metadata.xml", "text/xml", fmt.Appendf(nil,
		"<metadata>%s<versioning><release>%[2]s</release><versions><version>%[2]s</version></versions></versioning></metadata>", names, version))
}

// installWithMaven asks for the package as an extension of the build, since Maven fetches those without any plugin.
func installWithMaven(c *computer) string {
	c.write("project/pom.xml", `<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>project</artifactId><version>1</version>
		<packaging>pom</packaging><build><extensions><extension>
		<groupId>org.example</groupId><artifactId>hello-dcc</artifactId><version>RELEASE</version>
		</extension></extensions></build></project>`)
	c.runInProject("mvn", "--batch-mode", "--strict-checksums", "validate")
	return payloadInJar(c.read(".m2/repository/org/example/hello-dcc/*/*.jar"))
}

func payloadInJar(jar string) string {
	return string(Must(fs.ReadFile(Must(zip.NewReader(strings.NewReader(jar), int64(len(jar)))), "payload")))
}

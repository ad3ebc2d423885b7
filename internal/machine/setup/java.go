package setup

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// mavenScript is read by mvn and mvnw at each start. A proxy in settings.xml could not fall back.
const mavenScript = `# Sends Maven through dcc while it answers. Written by dcc setup.
# Direct: %s
if %s; then
  MAVEN_OPTS="$MAVEN_OPTS "%s
fi
`

func (p *planner) maven() {
	if runtime.GOOS == "windows" {
		p.fail(errors.New("dcc cannot set it up on Windows: give settings.xml a proxy"))
	}
	p.refuseMavensOwnProxy(filepath.Join(p.Home, ".m2", "settings.xml"))
	p.addToMavenRC(filepath.Join(p.Home, ".mavenrc"), "")
}

// systemMaven leaves out the users who have a trust store of their own, which dcc's would replace.
func (p *planner) systemMaven() {
	p.refuseMavensOwnProxy(p.system("etc/maven/settings.xml"))
	p.addToMavenRC(p.system("etc/mavenrc"), `case "$MAVEN_OPTS $JAVA_TOOL_OPTIONS" in *ssl.trustStore*) false ;; esac && `)
}

// addToMavenRC takes a condition of the shell's, with its "&&", that comes before asking the node.
func (p *planner) addToMavenRC(path, condition string) {
	script, store := p.ownPath("mavenrc"), p.javaTrustStore()
	if strings.ContainsAny(store, " \t\n") {
		p.fail(fmt.Errorf("its options cannot have the spaces in %s: use `dcc exec`", filepath.Dir(store)))
	}
	mark, old := p.readText(path)
	direct := p.javaDirectHosts(script, old)
	condition += "bash -c " + shellQuoted(p.nodeAnswers())
	p.own(script, p.fileMode(), fmt.Sprintf(mavenScript, strings.Join(direct, ","), condition, shellQuoted(p.Proxy.MavenOptions(store, direct))))

	line := fmt.Sprintf("test ! -r %[1]s || . %[1]s", shellQuoted(p.named(script)))
	lines := split(old)
	if !slices.ContainsFunc(lines, func(other string) bool { return same(other, line) }) {
		content := append([]byte(mark), lines.insert(len(lines), line).bytes()...)
		p.write(Change{Kind: textLines, Path: path, Added: []string{line}, Note: p.offerJavaProxy(old), content: content, mode: p.fileMode()})
	}
}

// refuseMavensOwnProxy looks for a proxy that would take precedence over dcc.
func (p *planner) refuseMavensOwnProxy(path string) {
	var settings struct {
		Proxies []struct {
			Active string `xml:"active"`
			Host   string `xml:"host"`
			Port   string `xml:"port"`
		} `xml:"proxies>proxy"`
	}
	// Maven reports a damaged file.
	_ = xml.Unmarshal(p.read(path), &settings)
	for _, proxy := range settings.Proxies {
		address := "http://" + strings.TrimSpace(proxy.Host) + ":" + cmp.Or(strings.TrimSpace(proxy.Port), "8080")
		if strings.TrimSpace(proxy.Active) != "false" && !p.Proxy.IsAt(address) {
			p.fail(fmt.Errorf("%s has a proxy of yours, which Maven would keep to: take it out, and start the node with `--parent %s`", path, address))
		}
	}
}

// gradleScript runs before each build. Gradle puts the properties back afterwards.
const gradleScript = `// Sends Gradle through dcc while it answers. Written by dcc setup.
// Direct: %s
try {
    def health = new URI(%s).toURL().openConnection(Proxy.NO_PROXY)
    health.connectTimeout = 2000
    health.readTimeout = 2000
    if (health.responseCode == 200%s) {
%s    }
    health.disconnect()
} catch (IOException stopped) {
    logger.info('dcc does not answer, so this build goes without it.')
}
`

func (p *planner) gradle() {
	folder := cmp.Or(os.Getenv("GRADLE_USER_HOME"), filepath.Join(p.Home, ".gradle"))
	p.addGradleScript(folder, "")
}

// systemGradle covers each installation, but not the copies that gradlew fetches. Like systemMaven, it leaves some users out.
func (p *planner) systemGradle() {
	found := false
	for _, program := range p.installations("gradle") {
		folder := p.system(filepath.Join(program, "../.."))
		launchers, _ := filepath.Glob(filepath.Join(literal(folder), "lib", "gradle-launcher*.jar"))
		if len(launchers) > 0 {
			found = true
			p.addGradleScript(folder, " && !System.getProperty('javax.net.ssl.trustStore')")
		}
	}
	if !found {
		p.leaveToUsers("it is not installed for all users")
	}
}

// addGradleScript takes a further condition in Groovy, with its "&&".
func (p *planner) addGradleScript(folder, condition string) {
	script, own := filepath.Join(folder, "init.d", "dcc.gradle"), p.read(filepath.Join(folder, "gradle.properties"))
	groovy := func(text string) string {
		return "'" + strings.NewReplacer(`\`, `\\`, "'", `\'`, "\n", `\n`).Replace(text) + "'"
	}
	direct := p.javaDirectHosts(script, own)
	var statements strings.Builder
	for _, property := range p.Proxy.JavaProperties(p.javaTrustStore(), direct) {
		fmt.Fprintf(&statements, "        System.setProperty(%s, %s)\n", groovy(property.Name), groovy(property.Value))
	}
	p.own(script, p.fileMode(), fmt.Sprintf(gradleScript, strings.Join(direct, ","), groovy(p.Proxy.URL()+"/healthz"), condition, &statements))
	p.note(p.offerJavaProxy(own))
}

// javaTrustStore adds a store with the CA and Java's own roots, and returns its path.
func (p *planner) javaTrustStore() string {
	if clients.HasOwnJavaTrustStore(p.view()) {
		p.fail(errors.New("it has a javax.net.ssl.trustStore of yours, which dcc's would replace: give its roots to `dcc up` as --origin-ca, and take it out"))
	}
	store, err := clients.JavaTrustStore(p.read(p.Proxy.Bundle), p.view())
	p.fail(err)
	path := p.ownPath(p.tool + "-roots.p12")
	p.write(Change{Kind: ownFile, Path: path, Note: "The roots in " + p.Proxy.Bundle + " and Java's own, as a trust store.", content: store, mode: p.fileMode()})
	return p.named(path)
}

var earlierDirectHosts = regexp.MustCompile(`(?m)^(?:#|//) Direct: (.*)$`)

// javaDirectHosts returns those of no_proxy, of the user's own properties, and of dcc's earlier script.
func (p *planner) javaDirectHosts(script string, own []byte) []string {
	var earlier string
	match := earlierDirectHosts.FindSubmatch(p.read(script))
	if match != nil {
		earlier = string(match[1])
	}
	all := slices.Concat(clients.SplitHosts(earlier), strings.Split(javaProperty(own, "http.nonProxyHosts"), "|"), p.NoProxy)
	return clients.SplitHosts(clients.AddHosts("", clients.PlainHosts(all)...))
}

// javaProperty finds a property among options, or in a file of properties.
func javaProperty(file []byte, name string) string {
	match := regexp.MustCompile(`(?m)^[^#\n]*` + regexp.QuoteMeta(name) + ` *[=:] *["']?([^\s"']+)`).FindSubmatch(file)
	if match == nil {
		return ""
	}
	return string(match[1])
}

func (p *planner) offerJavaProxy(own []byte) string {
	for _, scheme := range []string{"https", "http"} {
		host := javaProperty(own, scheme+".proxyHost")
		if host != "" {
			return OfferParent(p.Proxy, host+":"+cmp.Or(javaProperty(own, scheme+".proxyPort"), "80"))
		}
	}
	return ""
}

package clients

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/dcc-cache/dcc/internal/safefile"
)

// A kit makes the files that some programs need besides the node's own. They lie in a folder of the user's.
// Each is named by its content, so a shell's variables never come to mean something else.
type kit struct {
	proxy Proxy
	// view has the user's own variables, without dcc's.
	view   View
	bundle []byte
	// newRoots is the system's store, if that has changed since the node wrote its bundle.
	newRoots []byte
	// javaStore is saveJavaStore, which is slow, done once.
	javaStore func() string
}

func (p Proxy) newKit(env Environment) kit {
	dir, _ := os.Getwd()
	view := View{Env: env.own(), Dir: dir}
	k := kit{proxy: p, view: view, bundle: view.Read(p.Bundle), newRoots: systemRootsAfter(p.Bundle)}
	k.javaStore = sync.OnceValue(k.saveJavaStore)
	return k
}

func systemRootsAfter(bundle string) []byte {
	written, err := os.Stat(bundle)
	if err != nil {
		return nil
	}
	for _, path := range SystemBundles {
		system, err := os.Stat(path)
		if err == nil && system.ModTime().After(written.ModTime()) {
			roots, _ := os.ReadFile(path)
			return roots
		}
	}
	return nil
}

// place returns the path for some content, or "" if there is nowhere to write.
func (k kit) place(name string, content []byte) string {
	folder := makeKitFolder(k.view.Env)
	if folder == "" {
		return ""
	}
	sum := sha256.Sum256(content)
	return filepath.Join(folder, fmt.Sprintf("%x-%s", sum[:8], name))
}

// save returns "" if it cannot write. The program then does without, and the node tunnels it.
func (k kit) save(name string, content []byte) string {
	path := k.place(name, content)
	if path == "" || safefile.Share(path, content) != nil {
		return ""
	}
	return path
}

// WithRoots returns a bundle with further roots, and whether any of those is new to it.
func WithRoots(bundle []byte, more ...[]byte) (merged []byte, isLarger bool) {
	merged = CertificatesIn(bytes.Join(append([][]byte{bundle}, more...), []byte("\n")))
	return merged, len(merged) > len(CertificatesIn(bundle))
}

// bundleWith returns the path of a bundle that also has a program's own roots, which tunnelled hosts may need.
func (k kit) bundleWith(own ...[]byte) string {
	own = append(own, k.newRoots)
	if len(slices.Concat(own...)) == 0 {
		return k.proxy.Bundle
	}
	merged, isLarger := WithRoots(k.bundle, own...)
	if !isLarger {
		return k.proxy.Bundle
	}
	path := k.save("bundle.pem", merged)
	if path == "" {
		return k.proxy.Bundle
	}
	return path
}

// bundleFor returns the value for one of bundleGroup's variables. It keeps the roots that the variable takes the place of.
func (k kit) bundleFor(name string) string {
	named := func(variable string) []byte { return k.view.Read(k.view.Env.Get(variable)) }
	switch name {
	case "CURL_CA_BUNDLE", "NIX_SSL_CERT_FILE":
		return k.bundleWith(named(name), named("SSL_CERT_FILE"))
	case "REQUESTS_CA_BUNDLE", "PIP_CERT":
		// In pip and conda, the first of these overrides every other setting.
		return k.bundleWith(named("REQUESTS_CA_BUNDLE"), named("PIP_CERT"), named("CURL_CA_BUNDLE"), k.view.Roots(PipRoots), k.view.Roots(CondaRoots))
	case "GIT_SSL_CAINFO":
		return k.bundleWith(named(name), k.view.Roots(GitRoots))
	case "CARGO_HTTP_CAINFO":
		return k.bundleWith(named(name), k.view.Roots(CargoRoots), named("SSL_CERT_FILE"))
	}
	return k.bundleWith(named(name))
}

// specialNames are the variables for programs that ignore the usual ones.
var specialNames = []string{
	"npm_config_cafile", "NPM_CONFIG_CAFILE", "YARN_HTTP_PROXY", "YARN_HTTPS_PROXY", "YARN_HTTPS_CA_FILE_PATH",
	"SYSTEM_WGETRC", "HOMEBREW_CURLRC", "MAVEN_OPTS", "GRADLE_OPTS",
}

// specialValue returns "" where a variable is not needed, or not safe.
func (k kit) specialValue(name string) string {
	switch name {
	case "npm_config_cafile", "NPM_CONFIG_CAFILE":
		return k.npmBundle()
	case "YARN_HTTP_PROXY", "YARN_HTTPS_PROXY":
		return k.yarnProxy()
	case "YARN_HTTPS_CA_FILE_PATH":
		return k.yarnBundle(name)
	case "SYSTEM_WGETRC":
		return k.wgetSettings(name)
	case "HOMEBREW_CURLRC":
		return k.homebrewSettings(name)
	}
	return k.javaOptions(name)
}

// npmBundle is for an npm with roots of its own, which ignores NODE_EXTRA_CA_CERTS.
func (k kit) npmBundle() string {
	env := k.view.Env
	own := [][]byte{k.view.Read(cmp.Or(env.Get("npm_config_cafile"), env.Get("NPM_CONFIG_CAFILE"), k.view.Value(NPMRoots)))}
	own = append(own, k.view.InlineNPMRoots())
	if len(slices.Concat(own...)) == 0 {
		return ""
	}
	return k.bundleWith(own...)
}

// yarnProxy is for yarn 2 and later, which have no list of hosts to reach directly.
func (k kit) yarnProxy() string {
	if k.view.Env.noProxy() == "*" {
		return ""
	}
	return k.proxy.URL()
}

// yarnBundle is given only beside the user's own such setting, because yarn 3 refuses one that it does not know.
func (k kit) yarnBundle(name string) string {
	own := slices.Concat(k.view.Read(k.view.Env.Get(name)), []byte("\n"), k.view.Roots(YarnRoots))
	if len(bytes.TrimSpace(own)) == 0 {
		return ""
	}
	return k.bundleWith(own)
}

// wgetSettings is a copy of the system's file, with the CA. With GnuTLS, wget reads no variable for that.
func (k kit) wgetSettings(name string) string {
	if k.view.Env.lookPath("wget") == "" || strings.ContainsAny(k.proxy.Bundle, "\r\n") {
		return ""
	}
	system := k.view.Read(k.view.Env.Get(name))
	if system == nil {
		system = k.view.Read("/etc/wgetrc")
	}
	return k.save("wgetrc", fmt.Appendf(system, "\nca_certificate = %s\n", k.proxy.Bundle))
}

// homebrewSettings is for brew, which hides all but its own variables and the proxy's from curl.
func (k kit) homebrewSettings(name string) string {
	if k.view.Env.lookPath("brew") == "" || k.view.Env.Get(name) != "" {
		return ""
	}
	return k.save("curlrc", fmt.Appendf(nil, "cacert = %q\n", k.bundleWith()))
}

// plainPath survives the splitting and the evaluation that Maven's and Gradle's scripts do.
var plainPath = regexp.MustCompile(`^[\w/.+@-]+$`)

// saveJavaStore returns "" if there is no Java, or if that has a trust store of the user's, which dcc's would replace.
func (k kit) saveJavaStore() string {
	if javaRootsFile(k.view.Env) == "" || HasOwnJavaTrustStore(k.view) {
		return ""
	}
	store, err := JavaTrustStore(k.bundle, k.view)
	if err != nil {
		return ""
	}
	return k.save("roots.p12", store)
}

// javaOptions leaves Maven and Gradle alone unless they can be given the CA too.
func (k kit) javaOptions(name string) string {
	env, path := k.view.Env, k.javaStore()
	if !plainPath.MatchString(path) {
		return ""
	}
	options := k.proxy.MavenOptions(path, OwnNoProxy(env))
	if name == "GRADLE_OPTS" {
		options = k.proxy.gradleOptions(path, OwnNoProxy(env))
	}
	return strings.TrimSpace(env.Get(name) + " " + options)
}

// HasOwnJavaTrustStore reports whether the user has given Java, Maven or Gradle a trust store.
func HasOwnJavaTrustStore(v View) bool {
	var settings []byte
	for _, name := range []string{"JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS", "JAVA_OPTS", "MAVEN_OPTS", "GRADLE_OPTS"} {
		settings = append(settings, v.Env.own().Get(name)+"\n"...)
	}
	for _, pattern := range []string{"~/.mavenrc", "./.mvn/jvm.config", "./gradle.properties", "~/.gradle/gradle.properties", "$GRADLE_USER_HOME/gradle.properties"} {
		for _, path := range v.paths(pattern) {
			settings = append(append(settings, v.Read(path)...), '\n')
		}
	}
	return ownTrustStore.Match(settings)
}

var ownTrustStore = regexp.MustCompile(`(?m)^[^#\n]*javax\.net\.ssl\.trustStore`)

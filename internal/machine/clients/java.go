package clients

import (
	"bytes"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"software.sslmate.com/src/go-pkcs12"
)

// JavaTrustStore returns the roots of a bundle, and those that the user's Java has, as a store that needs no password.
func JavaTrustStore(bundle []byte, v View) ([]byte, error) {
	roots := certificatesInStore(v.Read(javaRootsFile(v.Env)))
	for block, rest := pem.Decode(bundle); block != nil; block, rest = pem.Decode(rest) {
		root, err := x509.ParseCertificate(block.Bytes)
		if err == nil && !slices.ContainsFunc(roots, root.Equal) {
			roots = append(roots, root)
		}
	}
	slices.SortFunc(roots, func(a, b *x509.Certificate) int { return bytes.Compare(a.Raw, b.Raw) })
	var entries []pkcs12.TrustStoreEntry
	for i, root := range roots {
		// Java keeps only one root of each name.
		entries = append(entries, pkcs12.TrustStoreEntry{Cert: root, FriendlyName: fmt.Sprint("root-", i)})
	}
	return pkcs12.Passwordless.EncodeTrustStoreEntries(entries, "")
}

// javaRootsFile returns the trust store of the Java that would run, or "" if there is none.
func javaRootsFile(env Environment) string {
	home := env.Get("JAVA_HOME")
	if home == "" {
		java, err := filepath.EvalSymlinks(env.lookPath("java"))
		if err != nil || java == "." {
			return ""
		}
		home = filepath.Dir(filepath.Dir(java))
	}
	if isFolder(filepath.Join(home, "jre")) {
		home = filepath.Join(home, "jre")
	}
	return filepath.Join(home, "lib", "security", "cacerts")
}

// certificatesInStore finds the certificates in Java's own store. Both of its formats hold them as plain DER.
func certificatesInStore(store []byte) []*x509.Certificate {
	// A sequence, whose length follows in two bytes.
	opening := []byte{0x30, 0x82}
	const headSize = 4
	var certificates []*x509.Certificate
	for {
		start := bytes.Index(store, opening)
		if start < 0 || len(store) < start+headSize {
			return certificates
		}
		store = store[start:]
		size := min(headSize+int(binary.BigEndian.Uint16(store[2:])), len(store))
		certificate, err := x509.ParseCertificate(store[:size])
		if err != nil {
			store = store[1:]
			continue
		}
		certificates = append(certificates, certificate)
		store = store[size:]
	}
}

// JavaProperties returns the system properties that send Maven and Gradle through the proxy, except to the direct hosts.
func (p Proxy) JavaProperties(trustStore string, direct []string) []Variable {
	host, port, _ := net.SplitHostPort(p.Addr)
	return []Variable{
		{"http.proxyHost", host}, {"http.proxyPort", port}, {"https.proxyHost", host}, {"https.proxyPort", port},
		{"http.nonProxyHosts", javaHosts(direct)}, {"javax.net.ssl.trustStore", trustStore},
	}
}

// MavenOptions returns JavaProperties for MAVEN_OPTS. From 3.9 on, Maven has to be told to read them.
func (p Proxy) MavenOptions(trustStore string, direct []string) string {
	var options []string
	for _, property := range p.JavaProperties(trustStore, direct) {
		options = append(options, "-D"+property.Name+"="+property.Value)
	}
	options = append(options, "-Daether.connector.http.useSystemProperties=true", "-Daether.transport.apache.useSystemProperties=true")
	return strings.Join(options, " ")
}

// gradleOptions has quotes, because Gradle's scripts evaluate GRADLE_OPTS.
func (p Proxy) gradleOptions(trustStore string, direct []string) string {
	var options []string
	for _, property := range p.JavaProperties(trustStore, direct) {
		options = append(options, `"-D`+property.Name+"="+property.Value+`"`)
	}
	return strings.Join(options, " ")
}

// javaHosts turns entries of no_proxy into Java's patterns, which cannot name networks.
func javaHosts(direct []string) string {
	patterns := []string{"localhost", "*.localhost", "127.*", "[::1]", "0.0.0.0"}
	for _, host := range PlainHosts(direct) {
		domain := strings.TrimLeft(host, "*.")
		switch {
		case domain == "":
			return "*"
		case !strings.Contains(domain, "/"):
			patterns = append(patterns, domain, "*."+domain)
		}
	}
	return strings.Join(patterns, "|")
}

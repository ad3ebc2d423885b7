package bfrontend

import (
	"crypto/tls"
	"net/netip"
	"slices"
	"strings"
)

var httpProtocols = []string{"h2", "http/1.1", "http/1.0"}

// otherServicePorts are those of FTP, SSH, Telnet, mail, news, LDAP, DNS over TLS, MySQL and VNC. In many of
// these the server speaks first, and would be held up while dcc waits to see whether the client speaks HTTP.
var otherServicePorts = []string{"21", "22", "23", "25", "110", "119", "143", "465", "563", "587", "636", "853", "990", "993", "995", "3306", "5900"}

// canAnswer reports whether dcc can serve a hello as the host would. It cannot for another protocol than HTTP,
// for TLS that it does not speak, or for a hello that names another host, as an encrypted one (ECH) does.
func canAnswer(hello *tls.ClientHelloInfo, host string, certificate *tls.Certificate) bool {
	isHTTP := func(protocol string) bool { return slices.Contains(httpProtocols, protocol) }
	if len(hello.SupportedProtos) > 0 && !slices.ContainsFunc(hello.SupportedProtos, isHTTP) {
		return false
	}
	if hello.ServerName != "" && !isSameName(hello.ServerName, host) {
		return false
	}
	unnamed := *hello
	unnamed.ServerName = ""
	return unnamed.SupportsCertificate(certificate) == nil
}

func isSameName(name, host string) bool {
	if ip, err := netip.ParseAddr(strings.Trim(name, "[]")); err == nil {
		name = ip.String()
	}
	return strings.EqualFold(name, strings.TrimSuffix(host, "."))
}

package e2e

import (
	"crypto/tls"
	"encoding/base64"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var withHTTP3 = flag.Bool("http3", false, "check in both browsers that HTTP/3 and secure DNS lead no page around the cache")

// A temptingSite offers HTTP/3 by Alt-Svc, and by HTTPS records from its own secure DNS. Inside a namespace, it stands for a host of the preset.
type temptingSite struct {
	files                    client
	images, questions, shown atomic.Int32
}

const (
	temptingHost = "upload.wikimedia.org"
	secureDNS    = "https://dns.test/dns-query"
)

func startTemptingSite(t *testing.T) *temptingSite {
	s := &temptingSite{files: client{t: t, dir: t.TempDir()}}
	authority := Must(ca.Open(t.TempDir()))
	s.files.write("roots.pem", string(authority.PEM()))
	s.files.write("hosts", "127.0.0.1 localhost\n10.78.0.1 dns.test "+temptingHost+"\n")
	s.files.write("rules", `table inet count { chain out { type filter hook output priority 0; udp dport 443 counter; }; }`+"\n")
	// Browsers take a machine with only loopback to be offline.
	shell(t, `ip link set lo up; ip link add lan type veth peer name far; ip addr add 10.78.0.1/24 dev lan; ip link set lan up; ip link set far up
		ip route add default dev lan; mount --bind %[1]s/hosts /etc/hosts; nft -f %[1]s/rules`, s.files.dir)
	server := &http.Server{Handler: s, ErrorLog: log.New(io.Discard, "", 0), TLSConfig: &tls.Config{
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			return authority.Certificate(hello.ServerName)
		},
	}}
	listener := Must(net.Listen("tcp", "10.78.0.1:443"))
	go func() { _ = server.ServeTLS(listener, "", "") }()
	t.Cleanup(func() { _ = server.Close() })
	return s
}

func (s *temptingSite) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/dns-query" {
		s.answer(w, r)
		return
	}
	w.Header().Set("Alt-Svc", `h3=":443"; ma=86400`)
	w.Header().Set("Cache-Control", "max-age=3600")
	switch r.URL.Path {
	case "/":
		_, _ = io.WriteString(w, `<!doctype html><img src="/image.svg" onload="document.body.append(Object.assign(new Image, {src: '/shown'}))">`)
	case "/image.svg":
		s.images.Add(1)
		w.Header().Set("Content-Type", "image/svg+xml")
		_, _ = io.WriteString(w, `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>`)
	case "/shown":
		s.shown.Add(1)
		w.Header().Set("Cache-Control", "no-store")
	}
}

func (s *temptingSite) answer(w http.ResponseWriter, r *http.Request) {
	query, _ := base64.RawURLEncoding.DecodeString(r.URL.Query().Get("dns"))
	body, _ := io.ReadAll(r.Body)
	var message dnsmessage.Message
	if message.Unpack(append(query, body...)) != nil || len(message.Questions) != 1 {
		http.Error(w, "not a query", http.StatusBadRequest)
		return
	}
	s.questions.Add(1)
	question := message.Questions[0]
	header := dnsmessage.ResourceHeader{Name: question.Name, Class: dnsmessage.ClassINET, TTL: 300}
	message.Response, message.RecursionAvailable, message.Additionals = true, true, nil
	const typeHTTPS = 65
	if question.Type == dnsmessage.TypeA {
		message.Answers = []dnsmessage.Resource{{Header: header, Body: &dnsmessage.AResource{A: [4]byte{10, 78, 0, 1}}}}
	}
	if question.Type == typeHTTPS && question.Name.String() == temptingHost+"." {
		// Priority 1, the same name, and alpn=h3,h2 (RFC 9460).
		record := &dnsmessage.UnknownResource{Type: typeHTTPS, Data: []byte("\x00\x01\x00\x00\x01\x00\x06\x02h3\x02h2")}
		message.Answers = []dnsmessage.Resource{{Header: header, Body: record}}
	}
	w.Header().Set("Content-Type", "application/dns-message")
	_, _ = w.Write(Must(message.Pack()))
}

func quicPackets(t *testing.T) string {
	return regexp.MustCompile(`packets \d+`).FindString(output(t, command(t, "nft", "list", "table", "inet", "count")))
}

// newUser makes a home in which both browsers have secure DNS, and trust the site.
func (s *temptingSite) newUser() (run func(args ...string) *exec.Cmd) {
	home := client{t: s.files.t, dir: s.files.t.TempDir()}
	run = func(args ...string) *exec.Cmd {
		cmd := command(home.t, args[0], args[1:]...)
		cmd.Env, cmd.Dir = append(cmd.Env, "HOME="+home.dir), home.dir
		return cmd
	}
	home.write(".config/chromium/Default/Preferences", "{}")
	home.write(".config/chromium/Local State", fmt.Sprintf(`{"dns_over_https":{"mode":"secure","templates":%q}}`, secureDNS))
	home.write(".mozilla/firefox/p/prefs.js", fmt.Sprintf(`// Mozilla User Preferences
user_pref("network.trr.mode", 3);
user_pref("network.trr.uri", %q);
user_pref("network.trr.bootstrapAddr", "10.78.0.1");
user_pref("network.http.http3.disable_when_third_party_roots_found", false);
`, secureDNS))
	home.write(".pki/nssdb/empty", "")
	for _, store := range []string{".pki/nssdb", ".mozilla/firefox/p"} {
		output(home.t, run("certutil", "-d", "sql:"+store, "-A", "-n", "site", "-t", "C,,", "-i", filepath.Join(s.files.dir, "roots.pem")))
	}
	return run
}

// The nodes and the browsers are set up by the README's three commands.
func TestHTTP3AndSecureDNSLeadNoPageAroundTheCache(t *testing.T) {
	if !*withHTTP3 && os.Getenv("DCC_TEST_ISOLATED") == "" {
		t.Skip("it starts four browsers: give -args -http3")
	}
	need(t, "chromium", "firefox-esr", "certutil")
	if !isolated(t) {
		return
	}
	site := startTemptingSite(t)
	flags := []string{"--preset", "web", "--copies", "1", "--origin-ca", filepath.Join(site.files.dir, "roots.pem")}
	first := up(t, t.TempDir(), flags...)
	has(t, first.greeting, "any member of the cluster can supply scripts")
	second := up(t, t.TempDir(), append(flags, "--join", strings.TrimSpace(first.run("invite")))...)
	first.sees(2, 2)
	const page = "https://" + temptingHost + "/"
	browsers := [][]string{
		{"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir=.config/chromium", "--dump-dom", page},
		{"firefox-esr", "--headless", "--profile", ".mozilla/firefox/p", "--screenshot", page},
	}
	for i, node := range []*process{first, second} {
		run := site.newUser()
		output(t, run(binary, "setup", "chromium", "firefox", "--yes", "--data", node.data, "--root", t.TempDir()))
		output(t, run(browsers[i]...))
	}
	peerHits := second.status().Traffic.Peer.Requests
	result := fmt.Sprintf("shown %d, fetched %d, %s", site.shown.Load(), site.images.Load(), quicPackets(t))
	t.Logf("through dcc: %s; %d peer hits, %d questions to secure DNS", result, peerHits, site.questions.Load())
	if result != "shown 2, fetched 1, packets 0" || peerHits == 0 {
		t.Error("a page was broken, or went around the cache")
	}
	for _, browser := range browsers {
		before := quicPackets(t)
		output(t, site.newUser()(browser...))
		t.Logf("%s without dcc: %s in all, %d questions to secure DNS", browser[0], quicPackets(t), site.questions.Load())
		if quicPackets(t) == before {
			t.Errorf("%s does not try HTTP/3 without dcc either, so the test shows nothing", browser[0])
		}
	}
}

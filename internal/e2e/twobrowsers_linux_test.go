package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const pythonDocs = "/usr/share/doc/python3.11/html"

// docsConfig serves the Python docs with gzip and no lifetimes: to all as docs.localhost, and behind a login as team.localhost.
// The start page of each sets a cookie. Each user of the team has an account.js, and nginx gives those the same ETag and date.
const docsConfig = `daemon off; master_process off; pid pid; events {}
http {
	client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
	log_format sent '$host$uri $status $body_bytes_sent $cookie_user'; access_log sent.log sent;
	types { text/html html; text/css css; application/javascript js; image/svg+xml svg; image/png png; }
	gzip on; gzip_types text/css application/javascript;
	root ` + pythonDocs + `; default_type text/html;
	server {
		listen 127.0.0.1:PORT ssl http2; server_name docs.localhost; ssl_certificate docs.pem; ssl_certificate_key docs.pem;
		location = /start { add_header Set-Cookie "_ga=GA1.1.$request_id"; return 302 /library/hashlib.html; }
	}
	server {
		listen 127.0.0.1:PORT ssl http2; server_name team.localhost; ssl_certificate team.pem; ssl_certificate_key team.pem;
		location = /start {
			add_header Set-Cookie "user=$arg_user";
			return 200 '<script src=/account.js></script><iframe src=/library/hashlib.html></iframe>';
		}
		location = /account.js { gzip off; root users/$cookie_user; }
		location /ran/ { return 204; }
		location / { if ($cookie_user = "") { return 403; } }
	}
}`

// A docsServer is an nginx with docsConfig.
type docsServer struct {
	files client
	port  string
}

func startDocsServer(t *testing.T) docsServer {
	files, authority := client{t: t, dir: t.TempDir()}, Must(ca.Open(t.TempDir()))
	files.write("roots.pem", string(authority.PEM()))
	for _, name := range []string{"docs", "team"} {
		leaf := Must(authority.Certificate(name + ".localhost"))
		text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(leaf.PrivateKey))})
		for _, certificate := range leaf.Certificate {
			text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...)
		}
		files.write(name+".pem", string(text))
	}
	written := time.Now().Add(-time.Hour)
	for user, folder := range map[string]string{"alice": "alice", "bobby": "bobby", "guest": ""} {
		name := filepath.Join("users", folder, "account.js")
		files.write(name, fmt.Sprintf(`document.write("<img src=/ran/secret-of-%s>")%2000s`, user, ""))
		Check(os.Chtimes(filepath.Join(files.dir, name), written, written))
	}
	port := startServer(t, func(port string) []string {
		files.write("conf", strings.ReplaceAll(docsConfig, "PORT", port))
		return []string{"/usr/sbin/nginx", "-p", files.dir, "-c", "conf", "-e", "log"}
	})
	return docsServer{files, port}
}

// bodies counts the bodies of 1 KiB or more that a host has sent, by path.
func (s docsServer) bodies(host string) map[string]int {
	counts := map[string]int{}
	for line := range strings.Lines(s.files.read("sent.log")) {
		words := strings.Fields(line)
		path, isOfHost := strings.CutPrefix(words[0], host)
		if isOfHost && Must(strconv.Atoi(words[2])) >= 1024 {
			counts[path]++
		}
	}
	return counts
}

// showInFirefox loads pages, one after the other, in one fresh profile.
func showInFirefox(t *testing.T, through *process, pages ...string) {
	profile, proxy := client{t: t, dir: t.TempDir()}, Must(url.Parse(through.proxies[0]))
	profile.write("user.js", fmt.Sprintf(`user_pref("network.proxy.type", 1);
		user_pref("network.proxy.ssl", %q);
		user_pref("network.proxy.ssl_port", %s);
		user_pref("network.proxy.allow_hijacking_localhost", true);`, proxy.Hostname(), proxy.Port()))
	output(t, command(t, "certutil", "-d", "sql:"+profile.dir, "-A", "-n", "dcc", "-t", "C,,", "-i", through.caFile()))
	for _, page := range pages {
		output(t, command(t, "firefox-esr", "--headless", "--profile", profile.dir, "--screenshot", page))
	}
}

func TestChromiumAndFirefoxShareAPublicSiteAndNothingBehindALogin(t *testing.T) {
	need(t, "chromium", "firefox-esr", "certutil", "/usr/sbin/nginx")
	_, err := os.Stat(pythonDocs)
	Need(t, "python3.11-doc", err)
	if !isolated(t) { // Firefox has errands of its own
		return
	}
	shell(t, "ip link set lo up")
	server := startDocsServer(t)
	nodes := upThree(t, "--intercept", "*.localhost", "--origin-ca", filepath.Join(server.files.dir, "roots.pem"))
	docs, team := "https://docs.localhost:"+server.port, "https://team.localhost:"+server.port

	dom, _ := browse(t, nodes[0], docs+"/start")
	has(t, dom, "Secure hashes and message digests")
	browse(t, nodes[0], team+"/start?user=alice")
	showInFirefox(t, nodes[1], docs+"/start", team+"/start?user=bobby")

	public, private := server.bodies("docs.localhost"), server.bodies("team.localhost")
	atSecondNode := nodes[1].run("ls")
	for path, count := range public {
		if count != 1 {
			t.Errorf("%s left the origin %d times", path, count)
		}
	}
	for _, path := range []string{"/library/hashlib.html", "/_static/jquery.js", "/_static/basic.css", "/_images/hashlib-blake2-tree.png"} {
		if public[path] != 1 || !strings.Contains(atSecondNode, docs+path) {
			t.Errorf("Firefox did not get %s from the cluster", path)
		}
		if private[path] != 2 {
			t.Errorf("behind the login, %s was sent %d times to two users", path, private[path])
		}
	}
	log := server.files.read("sent.log")
	has(t, log, `/ran/secret-of-alice 204 0 alice$`, `/ran/secret-of-bobby 204 0 bobby$`, `^team.localhost/account.js 206 512 -$`)
	if refusals := strings.Count(log, " 403 "); refusals > 2*12 {
		t.Errorf("two nodes drew %d refusals", refusals)
	}
	var disks strings.Builder
	for _, node := range nodes {
		node.stop()
		for name := range tree(node.data) {
			content, _ := os.ReadFile(name) // A folder has none.
			disks.Write(content)
		}
	}
	for text, want := range map[string]bool{docs + "/library": true, team + "/library": false, team + "/_": false, "secret-of-": false} {
		if got := strings.Contains(disks.String(), text); got != want {
			t.Errorf("%q is on a disk: %v", text, got)
		}
	}
}

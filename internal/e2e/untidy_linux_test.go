package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// startServer runs a server, whose command is made for a free port on loopback, and returns that port when it listens.
func startServer(t *testing.T, commandFor func(port string) []string) (port string) {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	Check(listener.Close())
	args := commandFor(port)
	server := command(t, args[0], args[1:]...)
	Check(server.Start())
	t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() })
	Until(t, true, func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	return port
}

func curlThrough(t *testing.T, node *process, args ...string) string {
	t.Helper()
	return output(t, command(t, "curl", append([]string{"-sS", "--noproxy", "", "-x", node.proxies[0], "--cacert", node.caFile()}, args...)...))
}

func TestStockNginxCompressesThroughDcc(t *testing.T) {
	t.Parallel()
	need(t, "/usr/sbin/nginx", "curl")
	dir, page := t.TempDir(), bytes.Repeat([]byte("<p>a line that compresses well\n"), 10_000)
	Check(os.WriteFile(filepath.Join(dir, "index.html"), page, 0o600))
	port := startServer(t, func(port string) []string {
		conf := fmt.Sprintf(`daemon off; master_process off; pid pid; events {}
			http { access_log off; client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
			gzip on; server { listen 127.0.0.1:%s; root .; } }`, port)
		Check(os.WriteFile(filepath.Join(dir, "conf"), []byte(conf), 0o600))
		return []string{"/usr/sbin/nginx", "-p", dir, "-c", "conf", "-e", "log"}
	})
	sizeThrough := func(node *process) int {
		return Must(strconv.Atoi(curlThrough(t, node, "--compressed", "-o", "page", "-w", "%{size_download}", "http://127.0.0.1:"+port+"/")))
	}
	if size := sizeThrough(up(t, t.TempDir())); size > len(page)/10 {
		t.Errorf("%d bytes came for a page of %d", size, len(page))
	}
	if size := sizeThrough(up(t, t.TempDir(), "--via")); size != len(page) {
		t.Errorf("with --via, which nginx takes for a reason not to compress, %d bytes came for a page of %d", size, len(page))
	}
}

// The server has only RSA key exchange, a negative serial number, and renegotiates before it answers.
func TestOldTLSServerIsIntercepted(t *testing.T) {
	t.Parallel()
	need(t, "openssl", "curl", "node")
	key, certificate := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "certificate")
	output(t, command(t, "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate,
		"-set_serial", "-5", "-subj", "/CN=printer", "-addext", "subjectAltName=DNS:"+originName))
	const server = `
		const [key, cert] = process.argv.slice(1, 3).map(path => fs.readFileSync(path));
		https.createServer({key, cert, maxVersion: "TLSv1.2", ciphers: "AES128-GCM-SHA256"}, (request, reply) => {
			const socket = request.socket;
			socket.renegotiate({requestCert: true, rejectUnauthorized: false}, () => reply.end(socket.getCipher().name));
		}).listen(process.argv[3], "127.0.0.1");`
	port := startServer(t, func(port string) []string { return []string{"node", "-e", server, key, certificate, port} })
	for _, version := range []string{"--http1.0", "--http2"} {
		// A node tunnels an origin once that has asked for a client certificate.
		node := up(t, t.TempDir(), "--intercept", originName, "--origin-ca", certificate)
		if got := curlThrough(t, node, version, "https://"+originName+":"+port); got != "AES128-GCM-SHA256" {
			t.Errorf("with %s, got %.300s", version, got)
		}
	}
}

func TestCurlSendsNoUploadThatTheOriginRefuses(t *testing.T) {
	t.Parallel()
	need(t, "curl")
	file := filepath.Join(t.TempDir(), "upload")
	Check(os.WriteFile(file, Noise(1, 8<<20), 0o600))
	bothSchemes(t, func(t *testing.T, scheme string) {
		o := newOrigin(t, scheme, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(401) }))
		node := up(t, t.TempDir(), o.flags()...)
		for range 5 {
			got := curlThrough(t, node, "--http1.1", "--expect100-timeout", "30", "-T", file, "-w", "%{http_code} %{size_upload}", o.url+"/a")
			if got != "401 0" {
				t.Errorf("with Expect, the status and the bytes sent are %s", got)
			}
			got = curlThrough(t, node, "--http1.1", "-H", "Expect:", "-T", file, "-w", "%{http_code}", o.url+"/a")
			if got != "401" {
				t.Errorf("without Expect, the status is %s", got)
			}
		}
	})
}

func TestIdleClientsDoNotLockOthersOut(t *testing.T) {
	need(t, "prlimit")
	o := newOrigin(t, "http", http.HandlerFunc(echoPath))
	for name, opening := range map[string]string{
		"silent":       "",
		"half a head":  "GET " + o.url,
		"kept alive":   "GET " + o.url + "/kept HTTP/1.1\r\nHost: a\r\n\r\n",
		"idle tunnels": "CONNECT " + o.server.Listener.Addr().String() + " HTTP/1.1\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			node := &process{t: t, data: t.TempDir(), prefix: []string{"prlimit", "--nofile=1024"}}
			node.start("--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0")
			wantFetch(t, node.proxies[0], o.url+"/kept", "/kept", "stored")
			clients := 2000
			if name == "idle tunnels" {
				clients = 600 // each takes two descriptors, and is given longer
			}
			for range clients {
				conn := Must(net.Dial("tcp", strings.TrimPrefix(node.proxies[0], "http://")))
				t.Cleanup(func() { _ = conn.Close() })
				Must(io.WriteString(conn, opening))
			}
			wantFetch(t, node.proxies[0], o.url+"/new", "/new", "stored")
			wantFetch(t, node.proxies[0], o.url+"/kept", "/kept", "hit")
			if got := node.status().Store.Objects; got != 2 {
				t.Errorf("status counts %d documents, of 2", got)
			}
		})
	}
}

package e2e

import (
	"encoding/base64"
	byteorder "encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// An intranet signs connections in by NTLM, as IIS does, and takes any password.
// It marks its pages public, so nothing but the login keeps them private.
type intranet struct {
	mu sync.Mutex
	// users has the name for each connection's remote address, which is empty between the challenge and its answer.
	users map[string]string
}

// ntlmChallenge is a CHALLENGE_MESSAGE with no target (MS-NLMP §2.2.1.2).
const ntlmChallenge = "NTLMSSP\x00\x02\x00\x00\x00" + "\x00\x00\x00\x00\x30\x00\x00\x00" + "\x01\x82\x88\x00" +
	"12345678" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\x04\x00\x04\x00\x30\x00\x00\x00" + "\x00\x00\x00\x00"

// signIn takes a step of the login, and returns the connection's user or else the next challenge.
func (s *intranet) signIn(r *http.Request) (user, challenge string) {
	token, _ := strings.CutPrefix(r.Header.Get("Authorization"), "NTLM ")
	message, _ := base64.StdEncoding.DecodeString(token)
	s.mu.Lock()
	defer s.mu.Unlock()
	_, challenged := s.users[r.RemoteAddr]
	switch {
	case len(message) > 12 && message[8] == 1:
		s.users[r.RemoteAddr] = ""
		return "", "NTLM " + base64.StdEncoding.EncodeToString([]byte(ntlmChallenge))
	case len(message) > 44 && message[8] == 3 && challenged:
		size, at := byteorder.LittleEndian.Uint16(message[36:]), byteorder.LittleEndian.Uint32(message[40:])
		s.users[r.RemoteAddr] = strings.ReplaceAll(string(message[at:][:size]), "\x00", "")
	}
	return s.users[r.RemoteAddr], "NTLM"
}

func (s *intranet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	uploaded, _ := io.Copy(io.Discard, r.Body)
	user, challenge := s.signIn(r)
	if user == "" || r.ProtoMajor > 1 {
		w.Header().Set("Www-Authenticate", challenge)
		http.Error(w, "who are you?", http.StatusUnauthorized)
		return
	}
	w.Header().Set("Cache-Control", "public, max-age=3600")
	w.Header().Set("Content-Type", "text/html")
	Must(fmt.Fprintf(w, "%s of %s, %d;", r.URL.Path, user, uploaded))
	if r.URL.Path == "/home" {
		Must(io.WriteString(w, `<script>fetch(location.origin + "/inbox").then(r => r.text()).then(text => document.body.append(text))</script>`))
	}
}

func TestConnectionLoginsStayWithTheirUser(t *testing.T) {
	t.Parallel()
	need(t, "curl", "chromium", "certutil")
	bothSchemes(t, func(t *testing.T, scheme string) {
		t.Run("direct", func(t *testing.T) { testLogins(t, scheme) })
		t.Run("through Squid", func(t *testing.T) {
			parent, _, _ := startSquid(t)
			testLogins(t, scheme, "--parent", "http://lab:p%40ss@"+parent)
		})
	})
}

func testLogins(t *testing.T, scheme string, flags ...string) {
	o := newOrigin(t, scheme, &intranet{users: map[string]string{}})
	node := up(t, t.TempDir(), append(o.flags(), flags...)...)
	roots := node.caFile()
	curl := func(args ...string) string {
		out, _ := command(t, "curl", append([]string{"-sS", "--noproxy", "", "-x", node.proxies[0], "--cacert", roots}, args...)...).CombinedOutput()
		return string(out)
	}
	wantStranger := func() {
		t.Helper()
		for _, path := range []string{"/a", "/b", "/inbox"} {
			if got := curl(o.url + path); got != "who are you?\n" {
				t.Errorf("a client with no credentials got %q", got)
			}
		}
	}

	var users sync.WaitGroup
	for _, user := range []string{"first", "second", "third"} {
		users.Go(func() {
			for range 3 {
				want := fmt.Sprintf("/a of %[1]s, 0;/b of %[1]s, 0;/a of %[1]s, 0;", user)
				if got := curl("--ntlm", "-u", user+":secret", o.url+"/a", o.url+"/b", o.url+"/a"); got != want {
					t.Errorf("got %q, want %q", got, want)
				}
				wantStranger()
			}
		})
	}
	users.Wait()
	if got := curl("--ntlm", "-u", "first:secret", "--data", strings.Repeat("a", 100_000), o.url+"/form"); got != "/form of first, 100000;" {
		t.Errorf("an upload drew %q", got)
	}

	page := output(t, chromium(t, node, strings.Replace(o.url, "://", "://browser:secret@", 1)+"/home"))
	if !strings.Contains(page, "/home of browser") || !strings.Contains(page, "/inbox of browser") {
		t.Errorf("Chromium shows %s", page)
	}
	wantStranger()
	if stored := node.status().Store.Objects; stored != 0 {
		t.Errorf("%d documents are stored", stored)
	}
}

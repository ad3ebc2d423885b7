package trust

import (
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestARefusalIsRememberedForAWhileAndForThatKindOfClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		judge := NewJudge(func() []byte { return nil }, slog.New(slog.DiscardHandler))
		ask := func(address string, suites ...uint16) (bool, func(error)) {
			connect := &http.Request{RemoteAddr: address, URL: &url.URL{Host: "a.test:443"}}
			return judge.Trusts(connect, &tls.ClientHelloInfo{CipherSuites: suites})
		}
		want := func(what string, want bool, address string, suites ...uint16) {
			t.Helper()
			got, _ := ask(address, suites...)
			if got != want {
				t.Errorf("%s: got %t, want %t", what, got, want)
			}
		}
		_, learn := ask("192.0.2.1:1", 0x1a1a, 1)
		learn(errors.New("unknown certificate authority"))
		want("after an alert", false, "192.0.2.1:3", 0x2a2a, 1)
		want("another library", true, "192.0.2.1:4", 2)
		want("another machine", true, "192.0.2.2:1", 1)

		// Its user may have given it the CA since, and other clients of its kind may have that.
		learn(errors.New("the same, on another connection"))
		refuse := func() {
			trusts, learn := ask("192.0.2.1:5", 1)
			if !trusts {
				t.Fatal("it is still tunnelled")
			}
			learn(errors.New("unknown certificate authority"))
		}
		time.Sleep(time.Minute)
		want("a minute after one refusal", true, "192.0.2.1:5", 1)
		refuse()
		time.Sleep(time.Minute)
		want("a minute after two in a row", false, "192.0.2.1:5", 1)
		time.Sleep(rememberFor)
		want("an hour later", true, "192.0.2.1:5", 1)
		_, learn = ask("192.0.2.1:5", 1)
		learn(nil)
		refuse()
		time.Sleep(time.Minute)
		want("a minute after a refusal that followed a request", true, "192.0.2.1:5", 1)
	})
}

func TestOnlyARealBrowserMayHangUpAndStayIntercepted(t *testing.T) {
	const firefox = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
	for _, c := range []struct {
		name, agent string
		extensions  []uint16
		want        bool
	}{
		{"Firefox", firefox, nil, true},
		{"Chromium", "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36", nil, true},
		{"a program built on Qt", "Mozilla/5.0", nil, false},
		{"curl under Firefox's name", firefox, []uint16{encryptThenMAC}, false},
	} {
		judge := NewJudge(func() []byte { return nil }, slog.New(slog.DiscardHandler))
		connect := &http.Request{RemoteAddr: "192.0.2.1:1", URL: &url.URL{Host: "a.test:443"}, Header: http.Header{"User-Agent": {c.agent}}}
		hello := &tls.ClientHelloInfo{Extensions: c.extensions}
		_, learn := judge.Trusts(connect, hello)
		learn(io.EOF)
		got, _ := judge.Trusts(connect, hello)
		if got != c.want {
			t.Errorf("%s is intercepted after a hang-up: got %t, want %t", c.name, got, c.want)
		}
	}
}

func TestTheOptionThatNamesRootsIsFound(t *testing.T) {
	for line, want := range map[string]string{
		"curl --cacert a --proxy-cacert b":      "a",
		"curl --cert a --cacert":                "",
		"wget --ca-certificate=a -e ca_cert=b":  "b",
		"dnf --setopt=sslcacert=a install":      "a",
		"java -Djavax.net.ssl.trustStore=a":     "a",
		`cargo --config http.cainfo="a" fetch`:  "a",
		"http -o Acquire::https::CaInfo=a":      "a",
		"curl https://a.test/?ca=b https://c/d": "",
	} {
		got := (&process{args: strings.Fields(line)}).option(rootsOption.MatchString)
		if got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func FuzzOption(f *testing.F) {
	f.Add("python3 --cacert= --cafile")
	f.Fuzz(func(t *testing.T, line string) {
		p := &process{executable: "python3", args: strings.Split(line, " ")}
		if !strings.Contains(line, p.option(rootsOption.MatchString)) || !strings.Contains(line, p.script()) {
			t.Errorf("%q gave text that it does not have", line)
		}
	})
}

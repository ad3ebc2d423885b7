package config

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	. "github.com/dcc-cache/dcc/internal/testkit"
	"github.com/dcc-cache/dcc/internal/text/textfile"
)

func load(t *testing.T, file string, flags map[string][]string, env map[string]string) (*Settings, error) {
	path := filepath.Join(t.TempDir(), "dcc.toml")
	Check(os.WriteFile(path, []byte(file), 0o600))
	return Load(func(name string) []string { return flags[name] }, func(name string) string {
		if name == "DCC_CONFIG" {
			return path
		}
		return env[name]
	})
}

func TestDefaults(t *testing.T) {
	s := Must(load(t, "", nil, nil))
	if s.Listen.String() != "127.0.0.1:8000" || s.PeerListen.String() != ":7951" || s.CacheSize != 10<<30 || s.Memory != 256<<20 ||
		s.PeerTimeout.Duration != 200*time.Millisecond || s.Name == "" || filepath.Base(s.Data) != "dcc" || s.Check() != nil {
		t.Errorf("got %+v", s)
	}
}

func TestFlagsOverrideVariablesOverrideTheFile(t *testing.T) {
	s := Must(load(t, "name = 'file'\nmemory = 1024\ncache-size = '1 GiB'\ndata = 'here'\nintercept = ['a.example']\noffline = true",
		map[string][]string{"name": {"flag"}, "offline": {"false"}},
		map[string]string{"DCC_NAME": "env", "DCC_CACHE_SIZE": "1.5MB", "DCC_INTERCEPT": "b.example, *.C.example"}))
	if s.Name != "flag" || s.CacheSize != 1_500_000 || s.Memory != 1024 || s.Offline || !filepath.IsAbs(s.Data) ||
		strings.Join(s.Intercepted(), " ") != "b.example *.c.example" {
		t.Errorf("got %+v", s)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const text = "# é\r\nname\u00a0= 'zoë'\r\n"
	for _, file := range []string{
		text, "\ufeff" + text, strings.ReplaceAll(text, "\n", ""),
		Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)),
		Must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)),
	} {
		if s, err := load(t, file, nil, nil); err != nil || s.Name != "zoë" {
			t.Errorf("%q gave %v", file, err)
		}
	}
}

func TestWrongFilesNameTheLineAndTheRemedy(t *testing.T) {
	for line, want := range map[string]string{
		"cache_size = '1GiB'":                    `did you mean "cache-size"`,
		"offline = yes":                          "true or false",
		"via = False # for nginx":                "true or false",
		"[[rule]]\npath='/'\nlogins=no":          "true or false",
		"colour = 1":                             "the keys are listen",
		"cache-size = '1,5GiB'":                  "1.5GiB",
		"cache-size = 1GiB":                      `cache-size = "10GiB"`,
		"peer-timeout = 200":                     "200ms",
		"intercept = 'a.example'":                "takes a list",
		"name = 5":                               "in quotes",
		"name = 'zo\xeb'":                        "as UTF-8",
		"[[rule]]\npath = '('":                   "regular expression",
		"accuracy = 90":                          "like 0.99",
		"prefetch = ['resorces']":                `did you mean "resources"`,
		"[[rule]]\npath='/'\ncoherence='stritc'": `did you mean "strict"`,
		"[[rule]]\npath='/'\nmodle='pram'":       `did you mean "model"`,
		"[[rule]]\npath='/'\nmodel='strong'":     "use one of fifo, eventual",
		"[[rule]]\npath='/'\ntransfer='partial'": `add propagation = "update"`,
		"[[rule]]\npath='/'\nfamily='gamma'":     `estimate = "6h"`,
		"[[rule]]\npath='/'\naccuracy=99":        "like 0.99",
		"[[rule]]\ntype=['html']":                "text/html",
		"[[rule]]":                               "no condition",
		"[[rule]]\npath='/'\nlifetime='1'":       "90s",
	} {
		if _, err := load(t, "\n"+line+"\n", nil, nil); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("dcc.toml:%d: ", 2+strings.Count(line, "\n"))) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", line, err, want)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add([]byte("listen = ':1'\nallow = ['::1']\nmemory = 5\n[[rule]]\npath = 'a'\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, _ := textfile.Decode(data)
		s := defaults()
		if line, err := s.decode(text); err != nil && line < 1 || err == nil && s.PeerTimeout.Duration < 0 {
			t.Errorf("line %d, %v, %+v", line, err, s)
		}
	})
}

func TestHostsFileAsPeopleWriteIt(t *testing.T) {
	text, _ := textfile.Decode([]byte("\ufeff# the lab\r\nSparrow\r\n\r\n  swan:7000  # by the door\r\nsparrow.:7951\r\n10.0.0.7\r\nfd00::7\r\n[fd00::8]\r\n[fe80::9%eth0]:1"))
	hosts, _, err := parseHosts(text, 7951)
	if want := "sparrow:7951 swan:7000 10.0.0.7:7951 [fd00::7]:7951 [fd00::8]:7951 [fe80::9%eth0]:1"; err != nil || strings.Join(hosts, " ") != want {
		t.Errorf("got %v, %v", hosts, err)
	}
	for _, bad := range []string{"a b", "a:0", "a:port", "http://a", "10.0.0.256", "*.lab", "a,b"} {
		if _, line, err := parseHosts("good\n"+bad, 1); err == nil || line != 2 {
			t.Errorf("%q gave line %d, %v", bad, line, err)
		}
	}
}

func FuzzHosts(f *testing.F) {
	f.Add("a # b\n[::1]:2\n")
	f.Fuzz(func(t *testing.T, text string) {
		hosts, _, _ := parseHosts(text, 1)
		for _, host := range hosts {
			if _, _, err := net.SplitHostPort(host); err != nil {
				t.Error(err)
			}
		}
	})
}

package clients

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/dcc-cache/dcc/internal/ca"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

func newRoot(t *testing.T) []byte { return Must(ca.Open(t.TempDir())).PEM() }

func writeFile(dir, name string, content []byte) string {
	path := filepath.Join(dir, name)
	Check(os.MkdirAll(filepath.Dir(path), 0o700))
	Check(os.WriteFile(path, content, 0o700))
	return path
}

func TestProgramsOwnVariablesAreGivenAndTakenBack(t *testing.T) {
	home, ownRoot, nodeRoot := t.TempDir(), newRoot(t), newRoot(t)
	for _, program := range []string{"podman", "wget", "brew", "java"} {
		writeFile(home, "bin/"+program, nil)
	}
	proxy := Proxy{Addr: "127.0.0.1:8000", Bundle: writeFile(home, "bundle.pem", nodeRoot)}
	ownFile := writeFile(home, "own.pem", ownRoot)
	own := variables{"HOME": home, "PATH": home + "/bin:/usr/bin:/bin", "MAVEN_OPTS": "-Xmx1g", "SSL_CERT_FILE": ownFile, "npm_config_cafile": ownFile}

	inEachShell(t, func(t *testing.T, shell string) {
		after := func(v variables, write func(string, Environment) (string, error)) variables {
			script := Must(write(shell, v.lookUp))
			result := v.after(t, shell, script)
			show := exec.CommandContext(t.Context(), shell, "-c", script+"printenv PATH")
			show.Env = []string{"PATH=" + v["PATH"], "HOME=" + t.TempDir()}
			result["HOME"], result["PATH"] = home, strings.TrimSpace(string(Must(show.Output())))
			return result
		}
		set := after(own, proxy.SetScript)
		for _, name := range []string{"SSL_CERT_FILE", "npm_config_cafile"} {
			if string(Must(os.ReadFile(set[name]))) != string(nodeRoot)+string(ownRoot) {
				t.Errorf("%s lacks one of the two roots", name)
			}
		}
		folder, _, _ := strings.Cut(set["PATH"], ":")
		if !IsWrapper(folder+"/podman") || set["NODE_EXTRA_CA_CERTS"] != proxy.Bundle || set["YARN_HTTPS_PROXY"] != proxy.URL() || set["HOMEBREW_CURLRC"] == "" ||
			!strings.HasPrefix(set["MAVEN_OPTS"], "-Xmx1g -Dhttp.proxyHost=127.0.0.1 ") {
			t.Errorf("got %q", set)
		}
		wantVariables(t, "a second script", after(set, proxy.SetScript), set)
		wantVariables(t, "unset", after(set, proxy.UnsetScript), own)

		set["MAVEN_OPTS"] += " -Xss1m"
		for _, left := range []variables{after(set, proxy.UnsetScript), after(after(set, proxy.SetScript), proxy.UnsetScript)} {
			if left["MAVEN_OPTS"] != "-Xmx1g -Xss1m" {
				t.Errorf("MAVEN_OPTS is left as %q", left["MAVEN_OPTS"])
			}
		}
	})
}

func TestJavaKeepsItsOwnRootsAndItsOwnStore(t *testing.T) {
	home := t.TempDir()
	env := variables{"HOME": home, "JAVA_HOME": home}
	writeFile(home, "lib/security/cacerts", Must(JavaTrustStore(newRoot(t), View{Env: env.lookUp})))
	store := Must(JavaTrustStore(newRoot(t), View{Env: env.lookUp}))
	if roots := Must(pkcs12.DecodeTrustStore(store, "")); len(roots) != 2 {
		t.Errorf("got %d roots, want 2", len(roots))
	}
	writeFile(home, ".mavenrc", []byte("MAVEN_OPTS=-Djavax.net.ssl.trustStore=/mine"))
	if slices.ContainsFunc(node.Variables(env.lookUp), func(v Variable) bool { return v.Name == "MAVEN_OPTS" }) {
		t.Error("the user's trust store was replaced")
	}
}

func TestContainersAreNotGivenTheNodesAddress(t *testing.T) {
	env := variables{"_DCC_BUNDLE": "/b", "_DCC_PROXY": node.URL(), "https_proxy": node.URL()}
	for line, want := range map[string]string{
		"podman build .":                        "podman build --http-proxy=false .",
		"podman --root build -r image build .":  "podman --root build -r image build --http-proxy=false .",
		"podman --log-level=debug run img make": "podman --log-level=debug run --http-proxy=false img make",
		"podman build --http-proxy .":           "podman build --http-proxy .",
		"podman pull img":                       "podman pull img",
		"podman volume create build":            "direct",
		"podman compose up":                     "direct",
		"buildah run c make":                    "direct",
	} {
		args, isDirect := Wrap(strings.Fields(line), env.lookUp)
		got := strings.Join(args, " ")
		if isDirect && got == line {
			got = "direct"
		}
		if got != want {
			t.Errorf("%s became %s, want %s", line, got, want)
		}
	}
	env["PATH"] = filepath.Dir(writeFile(t.TempDir(), "docker", []byte("#!/bin/sh\nexec /usr/bin/podman \"$@\"")))
	if args, _ := Wrap([]string{"docker", "build"}, env.lookUp); len(args) != 3 {
		t.Errorf("a docker that is podman got %q", args)
	}
	env["_DCC_OWN_https_proxy"] = "http://proxy.test"
	if _, isDirect := Wrap([]string{"podman", "build"}, env.lookUp); !isDirect {
		t.Error("a build lost the user's own proxy")
	}
}

func TestValuesAreReadAsPeopleWriteThem(t *testing.T) {
	for _, file := range []string{
		"ca_file=/a b", "\ufeffcafile = \"/a b\" # c\r\n", "  CA-File: '/a b'", "--cafile /a b ; c", "# cafile=x\ncafile=/a b\ncafile2=y",
	} {
		if got := ValuesIn([]byte(file), "cafile"); !slices.Equal(got, []string{"/a b"}) {
			t.Errorf("%q gave %q", file, got)
		}
	}
}

func FuzzValuesIn(f *testing.F) {
	f.Add("a = \"b\" # c\na: 'd")
	f.Fuzz(func(t *testing.T, file string) {
		for _, value := range ValuesIn([]byte(file), "a") {
			if value == "" || strings.Contains(value, "\n") {
				t.Errorf("%q gave %q", file, value)
			}
		}
	})
}

func FuzzCertificatesInStore(f *testing.F) {
	f.Add([]byte{0x30, 0x82, 0xff, 0xff, 0x30, 0x82})
	f.Fuzz(func(t *testing.T, store []byte) {
		for _, certificate := range certificatesInStore(store) {
			if !strings.Contains(string(store), string(certificate.Raw)) {
				t.Errorf("%x is not in the store", certificate.Raw)
			}
		}
	})
}

func FuzzPodmanCommand(f *testing.F) {
	f.Add("podman --root")
	f.Fuzz(func(t *testing.T, line string) {
		args := strings.Split(line, " ")
		command, end := podmanCommand(args)
		if end > len(args) || command != "" && args[end-1] != command {
			t.Errorf("%q gave %q and %d", line, command, end)
		}
	})
}

package e2e

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var cargoClient = packageClient{
	name: "cargo", programs: []string{"cargo"}, setupNames: []string{"cargo"},
	publish: publishToCratesIO, prepare: prepareCargo, install: installWithCargo,
}

func init() { addClient(cargoClient) }

func publishToCratesIO(web *internet, version string) {
	const indexFields = "Cache-Control: public,max-age=600"
	root := "hello-dcc-" + version
	crate := gzipped(tarred(root+"/Cargo.toml", "[package]\nname = 'hello-dcc'\nversion = '"+version+"'\n", root+"/src/lib.rs", "", root+"/payload", payload(version)))
	web.put("https://static.crates.io/crates/hello-dcc/"+version+"/download", crate, "Cache-Control: public,max-age=31536000,immutable")
	web.put("https://index.crates.io/config.json", []byte(`{"dl":"https://static.crates.io/crates","api":"https://crates.io"}`), indexFields)
	entry := fmt.Appendf(nil, `{"name":"hello-dcc","vers":%q,"deps":[],"cksum":"%x","features":{},"yanked":false}`+"\n", version, sha256.Sum256(crate))
	web.put("https://index.crates.io/he/ll/hello-dcc", entry, indexFields)
}

// prepareCargo lets a cargo that rustup installed find its toolchain from another home.
func prepareCargo(c *computer) {
	toolchains := cmp.Or(os.Getenv("RUSTUP_HOME"), filepath.Join(Must(os.UserHomeDir()), ".rustup"))
	c.env = append(c.env, "RUSTUP_HOME="+toolchains, "CARGO_NET_RETRY=0")
}

func installWithCargo(c *computer) string {
	c.write("project/Cargo.toml", "[package]\nname = 'project'\nversion = '0.1.0'\n[dependencies]\nhello-dcc = '1'\n")
	c.write("project/src/lib.rs", "")
	c.runInProject("cargo", "fetch")
	return c.read(".cargo/registry/src/*/hello-dcc-*/payload")
}

// cargo takes its proxy from git's settings, but not its roots.
func TestCargoWorksAfterOnlyGitIsSetUp(t *testing.T) {
	t.Parallel()
	need(t, "cargo", "git")
	if !isolated(t) {
		return
	}
	web := newInternet(t)
	publishToCratesIO(web, "1.0.0")
	c := cargoClient.newComputer(web)
	c.setUp(web.up("--preset", "packages"), "git")
	cargoClient.wantInstalled(c, "1.0.0")
}

package released

import (
	"crypto/sha256"
	"fmt"
	"os"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

// Whoever runs the packaged service has edited this file. If the package's copy changes too, dpkg stops their upgrade
// to ask which one to keep, and the wrong answer drops their settings.
func TestThePackagesConfigFileIsAsReleased(t *testing.T) {
	const released = "d7cae296b4f71254ba95dbe9b4b9a59d9eaff0dedff1e0a706f8a8288d69c421"
	content := testkit.Must(os.ReadFile("../../packaging/deb/dcc.toml"))
	if fmt.Sprintf("%x", sha256.Sum256(content)) != released {
		t.Error("packaging/deb/dcc.toml has changed: put the new text in postinst or in the docs instead")
	}
}

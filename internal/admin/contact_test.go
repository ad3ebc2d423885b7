package admin

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

// The code of commit de4dd60 wrote the file in this folder, from goldenContact.
const firstRelease = "testdata/first-release"

var goldenContact = contact{Addr: "127.0.0.1:40000", Token: "TOKEN"}

func goldenFile() []byte { return testkit.Must(os.ReadFile(filepath.Join(firstRelease, fileName))) }

// announce returns the file that a server with goldenContact leaves in dir.
func announce(dir string) []byte {
	server := &Server{dir: dir, contact: goldenContact}
	testkit.Check(server.Announce())
	return testkit.Must(os.ReadFile(filepath.Join(dir, fileName)))
}

func TestContactIsThatOfTheFirstRelease(t *testing.T) {
	if got := testkit.Must(findContacts(t.Context(), firstRelease)); !slices.Equal(got, []contact{goldenContact}) {
		t.Errorf("the file is now read as %v", got)
	}
	if got := announce(t.TempDir()); !bytes.Equal(got, goldenFile()) {
		t.Errorf("the file is now written as %s", got)
	}
}

func TestNewContactKeepsUnknownFields(t *testing.T) {
	dir := t.TempDir()
	earlier := `{"format": 1, "data": {"addr": "127.0.0.1:1", "token": "EARLIER", "later": 1}}`
	testkit.Check(os.WriteFile(filepath.Join(dir, fileName), []byte(earlier), 0o600))
	want := bytes.Replace(goldenFile(), []byte(`"TOKEN"`), []byte("\"TOKEN\",\n    \"later\": 1"), 1)
	if got := announce(dir); !bytes.Equal(got, want) {
		t.Errorf("the file is now %s", got)
	}
}

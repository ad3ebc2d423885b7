package ca

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

// The code of commit de4dd60 wrote the files in testdata/first-release. Nothing trusts their key.
func golden(name string) []byte {
	return testkit.Must(os.ReadFile(filepath.Join("testdata", "first-release", name)))
}

func TestFileIsWrittenAgainAsItWas(t *testing.T) {
	later := bytes.Replace(golden(fileName), []byte("\"\n  }"), []byte("\",\n    \"later\": 1\n  }"), 1)
	if bytes.Equal(later, golden(fileName)) {
		t.Fatal("no field was added")
	}
	for name, content := range map[string][]byte{"first release": golden(fileName), "unknown field": later} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), fileName)
			testkit.Check(os.WriteFile(path, content, 0o600))
			authority := testkit.Must(Open(filepath.Dir(path)))
			if !bytes.Equal(authority.PEM(), golden(PublishedFile)) {
				t.Errorf("the certificate is now %s", authority.PEM())
			}
			testkit.Check(os.Remove(path))
			testkit.Check(authority.Save())
			if got := testkit.Must(os.ReadFile(path)); !bytes.Equal(got, content) {
				t.Errorf("the file is now %s", got)
			}
		})
	}
}

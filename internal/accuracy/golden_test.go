package accuracy

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire/wiretest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var sampleClass = Class{ID: 1 << 60, Prior: Prior{Family: Gamma, Mean: time.Hour, Shape: 3}}

func sampleModel() *Model {
	m := &Model{}
	shared := &m.add(sampleClass).shared
	shared.count, shared.found[1], shared.expected[bins-1] = 300, 1.5, 2.25
	return m
}

// saved returns the file that a model writes.
func saved(t *testing.T, m *Model) []byte {
	path := filepath.Join(t.TempDir(), "lifetimes")
	Check(m.Save(path))
	return Must(os.ReadFile(path))
}

func loaded(t *testing.T, file []byte) (*Model, error) {
	path := filepath.Join(t.TempDir(), "lifetimes")
	Check(os.WriteFile(path, file, 0o600))
	m := &Model{}
	return m, m.Load(path)
}

func TestFileAndNotesAreEncodedAsReleased(t *testing.T) {
	want := *sampleModel().Curve(sampleClass)
	file := wiretest.GoldenBytes(t, "file", saved(t, sampleModel()))
	if *Must(loaded(t, file)).Curve(sampleClass) != want {
		t.Error("the file gives another curve")
	}

	note := wiretest.GoldenBytes(t, "note", sampleModel().merge(sampleClass, nil))
	reader := &Model{}
	reader.add(sampleClass)
	reader.merge(sampleClass, note)
	if *reader.Curve(sampleClass) != want {
		t.Error("the note gives another curve")
	}
}

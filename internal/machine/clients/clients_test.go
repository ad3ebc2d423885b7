package clients

import (
	"os"
	"testing"

	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestRootsThatAreMissingOrEmptyAreNotFitToCopy(t *testing.T) {
	dir := t.TempDir()
	authority := testkit.Must(ca.Open(dir)).PEM()
	proxy := in(dir)
	for name, damage := range map[string]func(path string) error{
		"missing": os.Remove,
		"empty":   func(path string) error { return os.Truncate(path, 0) },
	} {
		for _, path := range []string{proxy.CA, proxy.Bundle} {
			testkit.Check(Publish(dir, "127.0.0.1:8000", authority, nil))
			testkit.Check(proxy.CheckRoots())
			testkit.Check(damage(path))
			if proxy.CheckRoots() == nil {
				t.Errorf("%s is %s, and was accepted", path, name)
			}
		}
	}
}

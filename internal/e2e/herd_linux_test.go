package e2e

import (
	"testing"

	"github.com/dcc-cache/dcc/internal/herd"
	"github.com/dcc-cache/dcc/internal/herd/lan"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// smallHerd is six machines on shaped links. Its clients fail on any wrong byte.
func smallHerd(t *testing.T) herd.Setup {
	Need(t, "shaped links", lan.Available())
	setup := herd.Standard(binary, 6)
	setup.Size = 16 << 20
	setup.Events = t.Output()
	return setup
}

func wantHerd(t *testing.T, result herd.Result, finished int, mostCopies float64) {
	t.Helper()
	if len(result.Times) != finished {
		t.Errorf("%d machines got the file, not %d", len(result.Times), finished)
	}
	if result.Copies < 0.99 || result.Copies > mostCopies {
		t.Errorf("%.2f copies left the origin, want from 1 to %v", result.Copies, mostCopies)
	}
}

func TestHerdTakesOneCopyFromTheOrigin(t *testing.T) {
	result, err := smallHerd(t).Cold(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	wantHerd(t, result, 6, 1.1)
}

func TestHerdOutlivesItsFirstFetcher(t *testing.T) {
	result, err := smallHerd(t).Killed(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	wantHerd(t, result, 4, 1.5)
}

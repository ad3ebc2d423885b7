package bench

import (
	"flag"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/dcc-cache/dcc/internal/herd"
	"github.com/dcc-cache/dcc/internal/herd/lan"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var (
	herdProgram    = flag.String("dcc", "", "the dcc binary of BenchmarkHerd (default: built from this tree)")
	herdFlags      = flag.String("flags", "", "more flags for each dcc up, separated by spaces")
	herdMachines   = flag.Int("machines", 12, "how many machines the room has")
	herdSize       = flag.Int("mib", 32, "the size of the file")
	herdRate       = flag.Int64("mbit", 40, "the rate of each link")
	herdQueue      = flag.Duration("queue", 100*time.Millisecond, "the queue of each link")
	herdCongestion = flag.String("congestion", "", "TCP's congestion control (default: the system's)")
	herdLogs       = flag.String("logs", "", "a folder for the nodes' logs, with --debug")
)

// BenchmarkHerd runs single cases of the herd experiment, and prints each event as it happens.
// To save a download, the time of one alone is worked out from the rate.
func BenchmarkHerd(b *testing.B) {
	Need(b, "shaped links", lan.Available())
	if *herdMachines < 3 {
		b.Fatal("some cases need three machines: raise -machines")
	}
	build := herdBuild{program: *herdProgram}
	if build.program == "" {
		build.program = filepath.Join(b.TempDir(), "dcc")
		if out, err := exec.CommandContext(b.Context(), "go", "build", "-o", build.program, "../cmd/dcc").CombinedOutput(); err != nil {
			b.Fatalf("%v: %s", err, out)
		}
	}
	ctx, stop := signal.NotifyContext(b.Context(), os.Interrupt)
	defer stop()
	for _, c := range slices.Concat(scalingCases, []herdCase{torrentCase}, furtherCases) {
		b.Run(c.name, func(b *testing.B) {
			setup := setupFromFlags(c)
			for b.Loop() {
				h := &herdRun{run: &run{ctx: ctx}, setup: setup, alone: setup.Rate.Time(setup.Size)}
				h.bar = progressbar.NewOptions(1, progressbar.OptionSetWriter(io.Discard))
				if _, err := h.try(c, build, setup.Machines); err != nil {
					b.Fatal(err)
				}
				Check(h.Print(os.Stdout))
			}
		})
	}
}

func setupFromFlags(c herdCase) herd.Setup {
	rate := lan.Rate(*herdRate) * lan.Mbit
	setup := herd.Setup{
		Flags: strings.Fields(*herdFlags), Machines: *herdMachines, Size: *herdSize << 20, Rate: rate, OriginRate: rate,
		Links: lan.Config{Queue: *herdQueue, Congestion: *herdCongestion}, Events: os.Stdout,
	}
	if *herdLogs != "" {
		setup.Logs = filepath.Join(*herdLogs, c.name)
		setup.Flags = append(setup.Flags, "--debug")
		Check(os.MkdirAll(setup.Logs, 0o750))
	}
	return setup
}

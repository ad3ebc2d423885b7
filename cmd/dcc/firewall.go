package main

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/machine/doctor"
	"github.com/dcc-cache/dcc/internal/machine/firewall"
	"github.com/dcc-cache/dcc/internal/node"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

// warnInBackground runs warnOfFirewall until stop, which waits for it.
func warnInBackground(ctx context.Context, cmd *cobra.Command, settings *config.Settings, lab node.Lab) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var check sync.WaitGroup
	check.Go(func() { warnOfFirewall(ctx, cmd, settings, lab) })
	return func() {
		cancel()
		check.Wait()
	}
}

// warnOfFirewall runs doctor's test of the firewall for a node that has just started, and prints what blocks this machine.
// While there is nobody to test with, it tries again, ever more seldom.
func warnOfFirewall(ctx context.Context, cmd *cobra.Command, settings *config.Settings, lab node.Lab) {
	if len(lab) > 1 || settings.PeerListen.IsLoopback() {
		return
	}
	wall := firewall.Detect(ctx)
	if settings.SecretFile != "" {
		var report doctor.Report
		report.Discovery(lab[0].Status(), settings.Listing(), wall)
		printWarnings(cmd, report)
	}
	// When a whole room starts at once, a call may only be late. So a firewall that cannot be seen must show twice.
	needsConfirming := wall.Kind == firewall.None
	for pause := time.Second; ; {
		probed := lab[0].ProbeFew(ctx)
		if ctx.Err() != nil {
			return
		}
		var report doctor.Report
		report.Firewall(lab[0].Status(), probed, wall)
		problems := slices.DeleteFunc(report, func(f doctor.Finding) bool { return f.Verdict != doctor.Problem })
		if len(problems) > 0 && needsConfirming {
			needsConfirming = false
			continue
		}
		printWarnings(cmd, problems)
		if len(problems) > 0 || slices.ContainsFunc(probed, func(p admin.Probed) bool { return p.CallsBack }) {
			return
		}
		if len(probed) > 0 {
			pause = min(2*pause, time.Minute)
		}
		if !loop.Sleep(ctx, pause) {
			return
		}
	}
}

func printWarnings(cmd *cobra.Command, findings doctor.Report) {
	for _, f := range findings {
		cmd.PrintErrf("Warning: %s\n  %s\n", printable.Text(f.Text), printable.Text(f.Remedy))
	}
}

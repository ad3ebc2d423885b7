package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/dcc-cache/dcc/bench"
	"github.com/dcc-cache/dcc/internal/config"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "bench", Short: "Run the thesis's experiments, and compare dcc with other caches", Args: cobra.NoArgs,
		Example: "  dcc bench\n  dcc bench --trace access.log.gz\n  dcc bench --against all --only hits,latency\n  dcc bench --only sharing --trace page.har",
	}
	var c bench.Config
	flags := cmd.Flags()
	flags.StringSliceVar(&c.Only, "only", nil, "`NAMES` of experiments: pages, trace, replay, scale (the default); hits, large, latency (with --against); transfer, documents, sparse, idle, accuracy, prefetch, sites, herd, sharing")
	flags.StringSliceVar(&c.Against, "against", nil, "installed `RIVALS` to run too: squid, ats, nginx, varnish, all, or dcc=PATH for another build")
	flags.BoolVar(&c.Quick, "quick", false, "run only a small sample of each experiment")
	flags.DurationVar(&c.Delay, "delay", 40*time.Millisecond, "how long the built-in origin waits before each reply")
	bandwidth := flags.String("bandwidth", "12.5MB", "how much it sends in a second, a `SIZE`; 0 is no limit")
	flags.StringVar(&c.URLs, "urls", "", "fetch the pages in this `FILE`, one URL on each line, in place of the built-in ones")
	flags.BoolVar(&c.Browser, "browser", false, "load the pages with Chromium")
	flags.StringArrayVar(&c.Traces, "trace", nil, "a `FILE` or folder of Boston University traces, Squid logs, Common Log Format, CSV, TSV or HAR (repeatable)")
	flags.StringVar(&c.TraceMatch, "trace-match", "", "read only the trace files whose path contains this `TEXT`")
	cacheSize := flags.String("cache-size", "10GiB", "the `SIZE` of each node in replay, and of each site in sites")
	flags.StringVar(&c.Out, "out", "dcc-bench", "the `FOLDER` for the report")
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := (*config.Size)(&c.Bandwidth).UnmarshalText([]byte(*bandwidth)); err != nil {
			return fmt.Errorf("--bandwidth: %w", err)
		}
		if err := (*config.Size)(&c.CacheSize).UnmarshalText([]byte(*cacheSize)); err != nil {
			return fmt.Errorf("--cache-size: %w", err)
		}
		if c.Delay < 0 {
			return errors.New("--delay is below zero: give a duration like 40ms")
		}
		c.Program, err = os.Executable()
		if err != nil {
			return err
		}
		c.Table, c.JSON, c.Progress = cmd.OutOrStdout(), io.Discard, io.Discard
		if term.IsTerminal(int(os.Stderr.Fd())) {
			c.Progress = cmd.ErrOrStderr()
		}
		if asJSON, _ := flags.GetBool("json"); asJSON {
			c.Table, c.JSON = c.JSON, c.Table
		}
		return bench.Run(cmd.Context(), c)
	}
	cmd.AddCommand(&cobra.Command{
		Use: "send FOLDER BYTES", Hidden: true, Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			size, err := strconv.ParseInt(args[1], 10, 64)
			if err != nil {
				return err
			}
			return bench.Send(cmd.OutOrStdout(), args[0], size)
		},
	})
	return cmd
}

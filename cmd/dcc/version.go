package main

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is set by the linker in a release.
var release string

type version struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func thisVersion() version {
	v := version{release, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		v.Version = cmp.Or(release, info.Main.Version)
	}
	return v
}

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs}
	jsonFlag(cmd)
	cmd.Run = func(cmd *cobra.Command, _ []string) {
		if v := thisVersion(); !printedJSON(cmd, v) {
			cmd.Printf("dcc %s, %s, %s\n", v.Version, v.Go, v.Platform)
		}
	}
	return cmd
}

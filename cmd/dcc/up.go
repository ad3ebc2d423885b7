package main

import (
	"io"
	"log"
	"log/slog"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/node"
)

func upCommand() *cobra.Command {
	return &cobra.Command{
		Use: "up", Short: "Run a node in the foreground", Args: cobra.NoArgs,
		Example: "  dcc up\n  dcc up --join dcc1-...\n  dcc up --nodes 3",
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := loadSettings(cmd)
			if err == nil {
				err = settings.Check()
			}
			if err != nil {
				return err
			}
			log.SetOutput(io.Discard) // net/http would quote origins' stray bytes there
			lab, err := node.StartLab(cmd.Context(), settings, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
			if err != nil {
				return err
			}
			go node.GovernHeap(cmd.Context())
			greet(cmd, settings, lab)
			<-cmd.Context().Done()
			return lab.Close()
		},
	}
}

func greet(cmd *cobra.Command, settings *config.Settings, lab node.Lab) {
	status, data := lab[0].Status(), ""
	if cmd.Flags().Changed("data") || cmd.Flags().Changed("config") {
		if data = settings.Data; strings.ContainsAny(data, " \t") {
			data = strconv.Quote(data)
		}
		data = " --data " + data
	}
	cmd.Printf("dcc is up, in a cluster of %d.\n\nPoint your browser's HTTP and HTTPS proxy at:\n", len(status.Members))
	for _, n := range lab {
		cmd.Printf("  http://%s  (%s)\n", n.Addr(), n.Status().Name)
	}
	cmd.Printf("For apt, pip, npm and curl:\n  export http_proxy=http://%[1]s https_proxy=http://%[1]s\n", status.Listen)
	if len(settings.Intercepted()) > 0 {
		cmd.Printf("For the intercepted hosts, have them trust the output of:\n  dcc ca%s\n", data)
	}
	if settings.Hosts != "" {
		cmd.Printf("\nThe machines in %s join as they start, with the same --hosts and --secret-file.", settings.Hosts)
	}
	cmd.Printf("\nTo add a machine, run `dcc invite%s` here, and there:\n  dcc up --join INVITE\n", data)
	if len(lab) > 1 || settings.PeerListen.IsLoopback() {
		cmd.Println("Peers are on loopback here, so only nodes on this machine can join.")
	}
}

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
)

func inviteCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "invite", Short: "Print a line for another machine's dcc up --join", Args: cobra.NoArgs}
	validFor := cmd.Flags().Duration("expires", 24*time.Hour, "how long the invite is good for")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *validFor <= 0 {
			return errors.New("--expires must be above zero, like 1h")
		}
		invite, err := call(cmd, admin.Invite, *validFor)
		if err == nil {
			cmd.Println(invite)
		}
		return err
	}
	return cmd
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show the cluster, and what this node holds", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := call(cmd, admin.GetStatus, struct{}{})
		if err != nil {
			return err
		}
		if *asJSON {
			out := json.NewEncoder(cmd.OutOrStdout())
			out.SetIndent("", "  ")
			return out.Encode(status)
		}
		return printStatus(cmd, status)
	}
	return cmd
}

func printStatus(cmd *cobra.Command, s admin.Status) error {
	cmd.Printf("%s, proxy at http://%s\n", s.Name, s.Listen)
	cmd.Printf("Documents: %d, in %s of %s\n", s.Store.Objects, humanize.IBytes(uint64(s.Store.Bytes)), humanize.IBytes(uint64(s.Store.Limit)))
	cmd.Printf("Shared memory: %d lock acquires, %d page faults, %d diffs, %d write notices, %d messages\n\n",
		s.DSM.LockAcquires, s.DSM.PageFaults, s.DSM.Diffs, s.DSM.WriteNotices, s.DSM.Messages)
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "MEMBER\tSTATE\tVOTER\tADDRESSES")
	for _, m := range s.Members {
		state, voter := "down", "no"
		if m.Alive {
			state = "alive"
		}
		if m.Voter {
			voter = "yes"
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", m.Name, state, voter, strings.Join(m.Addresses, " "))
	}
	return table.Flush()
}

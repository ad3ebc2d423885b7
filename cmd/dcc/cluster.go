package main

import (
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

func inviteCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "invite", Short: "Print a line for another machine's dcc up --join", Args: cobra.NoArgs}
	expiresFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		validFor, err := expires(cmd)
		if err != nil {
			return err
		}
		invite, err := call(cmd, admin.Invite, validFor)
		if err == nil {
			cmd.Println(invite)
		}
		return err
	}
	return cmd
}

func expiresFlag(cmd *cobra.Command) {
	cmd.Flags().String("expires", "24h", "how long the invite is good for, a `DURATION` like 1h or 7d")
}

func expires(cmd *cobra.Command) (time.Duration, error) {
	text, _ := cmd.Flags().GetString("expires")
	validFor, err := policy.ParseDuration("--expires", text)
	if err == nil && validFor == 0 {
		err = errors.New("--expires must be above zero, like 1h")
	}
	return validFor, err
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show the cluster, and what this node holds", Args: cobra.NoArgs}
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := call(cmd, admin.GetStatus, struct{}{})
		if err != nil || printedJSON(cmd, status) {
			return err
		}
		return printStatus(cmd, status)
	}
	return cmd
}

func printStatus(cmd *cobra.Command, s admin.Status) error {
	cmd.Printf("%s, proxy at http://%s\n", s.Name, s.Listen)
	for _, warning := range s.Warnings {
		cmd.Println("Warning:", printable.Text(warning))
	}
	if s.OnBattery {
		cmd.Println("On battery: this node takes no spare copies until it is plugged in.")
	}
	t := s.Traffic
	cmd.Printf("Replies since the start: %d local, %d from peers, %d from sites, %d from origins; %s saved\n",
		t.Local.Requests, t.Peer.Requests, t.Site.Requests, t.Origin.Requests, sizeOf(t.Local.Bytes+t.Peer.Bytes+t.Site.Bytes))
	cmd.Printf("Documents: %d, in %s of %s\n", s.Store.Objects, sizeOf(s.Store.Bytes), sizeOf(s.Store.Limit))
	cmd.Printf("Shared memory: %d lock acquires, %d page faults, %d diffs, %d write notices, %d messages\n\n",
		s.DSM.LockAcquires, s.DSM.PageFaults, s.DSM.Diffs, s.DSM.WriteNotices, s.DSM.Messages)
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "MEMBER\tSTATE\tVOTER\tADDRESSES\tVERSION")
	for _, m := range s.Members {
		state, voter := "down", "no"
		if m.Alive {
			state = "alive"
		}
		if m.Voter {
			voter = "yes"
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", m.Name, state, voter, strings.Join(m.Addresses, " "), m.VersionText())
	}
	if err := table.Flush(); err != nil || len(s.Links) == 0 {
		return err
	}
	cmd.Println()
	return printLinks(cmd, s.Links)
}

func leaveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "leave", Short: "Take this node out of its cluster; it goes on serving alone", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := call(cmd, admin.Leave, struct{}{})
			if err == nil {
				cmd.Println("This node has left its cluster. It serves alone, and keeps its cache.")
			}
			return err
		},
	}
}

func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes one argument: %s", cmd.Name(), what)
		}
		return nil
	}
}

func recoverCommand() *cobra.Command {
	return &cobra.Command{
		Use: "recover", Short: "Restore a quorum that is lost for good, from this node's roster", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := call(cmd, admin.Recover, struct{}{})
			if errors.Is(err, admin.ErrNotRunning) {
				err = inFolder(cmd, func(_ string, folder *cluster.Folder) error { return folder.Recover() })
			}
			if err == nil {
				cmd.Println("This node now leads the roster, and the members will follow it. `dcc remove --down 1h` drops those that are gone.")
			}
			return err
		},
	}
}

func rekeyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "rekey", Short: "Make a stopped node forget its key and its cluster; it keeps its cache", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			err := inFolder(cmd, func(_ string, folder *cluster.Folder) error { return folder.Forget() })
			if err == nil {
				cmd.Println("The next `dcc up` starts a new node. Give it --join or --hosts to enter a cluster.\n" +
					"Unless this was a clone, the old cluster still lists it: `dcc remove NAME` there drops it.")
			}
			return err
		},
	}
}

package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/policy"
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
	cmd.Flags().String("expires", "24h", "how long the invite is good for, a `DURATION` like 1h or 7d, or never")
}

func expires(cmd *cobra.Command) (time.Duration, error) {
	text, _ := cmd.Flags().GetString("expires")
	if text == "never" {
		return 100 * 365 * 24 * time.Hour, nil
	}
	validFor, err := policy.ParseDuration("--expires", text)
	if err == nil && validFor == 0 {
		err = errors.New("--expires must be above zero, like 1h")
	}
	return validFor, err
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
		Long: "Make this node, running or not, the only voter of a cluster whose other voters are gone for good.\n" +
			"Joins and removals that it has not heard of are lost. It asks the members first, and refuses while one has a leader,\n" +
			"while most voters answer, or while a firewall cuts this machine off.",
		Example: "  dcc recover",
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

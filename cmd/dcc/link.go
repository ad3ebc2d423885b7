package main

import (
	"fmt"
	"strconv"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
)

func linkCommand() *cobra.Command {
	cmd := group("link", "Share with another cluster, such as in another building")
	cmd.AddCommand(linkInviteCommand(), linkAddCommand(), linkListCommand(), linkRemoveCommand())
	return cmd
}

// group returns a command that only has subcommands.
func group(name, short string) *cobra.Command {
	return &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
}

const nameUsage = "the `NAME` to call the other cluster here (default: that of its first member)"

func linkInviteCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "invite", Short: "Print a line for the other cluster's dcc link add", Args: cobra.NoArgs}
	var request admin.LinkRequest
	expiresFlag(cmd)
	cmd.Flags().StringVar(&request.Name, "name", "", nameUsage)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		request.ValidFor, err = expires(cmd)
		if err != nil {
			return err
		}
		invite, err := call(cmd, admin.LinkInvite, request)
		if err == nil {
			cmd.Println(invite)
		}
		return err
	}
	return cmd
}

func linkAddCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "add INVITE", Short: "Link this cluster with the one that made an invite", Args: oneArgument("the line that `dcc link invite` printed in the other cluster")}
	name := cmd.Flags().String("name", "", nameUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		linked, err := call(cmd, admin.LinkAdd, admin.LinkRequest{Invite: args[0], Name: *name})
		if err == nil {
			cmd.Printf("Linked with %s. The two now share what they cache, and each other's purges.\n", linked)
		}
		return err
	}
	return cmd
}

func linkListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "Show the linked clusters", Args: cobra.NoArgs}
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := call(cmd, admin.GetStatus, struct{}{})
		if err != nil || printedJSON(cmd, status.Links) {
			return err
		}
		if len(status.Links) == 0 {
			cmd.Println("No links. Run `dcc link invite` here, and `dcc link add` in the other cluster.")
			return nil
		}
		return printLinks(cmd, status.Links)
	}
	return cmd
}

func printLinks(cmd *cobra.Command, links []admin.Link) error {
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "SITE\tSTATE\tDOCUMENTS\tLATENCY\tHITS\tFALSE HITS")
	for _, l := range links {
		documents, latency := strconv.Itoa(l.Documents), "-"
		if l.Summarised {
			documents = "summary"
		}
		if l.Latency > 0 {
			latency = fmt.Sprintf("%.0f ms", 1000*l.Latency)
		}
		if l.State == "connected" && !l.Answers {
			l.State += ", but slower than --peer-timeout"
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%d\t%d\n", l.Name, l.State, documents, latency, l.Hits, l.FalseHits)
	}
	return table.Flush()
}

func linkRemoveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "remove NAME", Short: "End a link, at both ends", Args: oneArgument("the site's name, as `dcc link list` shows it"),
		RunE: func(cmd *cobra.Command, args []string) error {
			heard, err := call(cmd, admin.LinkRemove, args[0])
			if err != nil {
				return err
			}
			cmd.Printf("The link with %s is ended. Earlier link invites no longer work.\n", args[0])
			if !heard {
				cmd.Println("The other cluster has not heard: it is refused from now on, and lists the link until `dcc link remove` there.")
			}
			return nil
		},
	}
}

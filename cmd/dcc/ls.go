package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/text/printable"
)

func lsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "ls [WORD]...", Short: "List the documents that this node holds, or those whose URL or type has all the words",
		Example: "  dcc ls\n  dcc ls debian .deb --sort size --limit 20",
	}
	var request admin.ListRequest
	cmd.Flags().StringVar(&request.Sort, "sort", "url", "the `ORDER`: url, size (largest first) or age (newest first)")
	cmd.Flags().IntVar(&request.Limit, "limit", 0, "list at most `N`")
	_ = cmd.RegisterFlagCompletionFunc("sort", cobra.FixedCompletions(admin.Sorts, cobra.ShellCompDirectiveNoFileComp))
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, words []string) error {
		request.Search = strings.Join(words, " ")
		if request.Limit < 0 {
			return errors.New("--limit is below zero: give a count, or leave it out")
		}
		listing, err := call(cmd, admin.List, request)
		if err != nil || printedJSON(cmd, listing) {
			return err
		}
		const columns = "%9s  %11s  %-5s  %s\n"
		if listing.Matches > 0 {
			cmd.Printf(columns, "SIZE", "AGE", "STATE", "URL")
		}
		for _, d := range listing.Documents {
			state := "stale"
			if d.Fresh {
				state = "fresh"
			}
			cmd.Printf(columns, sizeOf(d.Bytes), time.Duration(d.Age)*time.Second, state, printable.Text(d.URL))
		}
		cmd.PrintErrf("On this node: %s, %s.\n", count(listing.Matches, "document"), sizeOf(listing.Bytes))
		return nil
	}
	return cmd
}

func dashboardCommand() *cobra.Command {
	return &cobra.Command{
		Use: "dashboard", Short: "Print a link to the dashboard, with the key that its purge button needs", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			link, err := call(cmd, admin.Dashboard, struct{}{})
			if err == nil {
				cmd.Println(link)
			}
			return err
		},
	}
}

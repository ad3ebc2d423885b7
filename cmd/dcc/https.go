package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/ca"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/machine/clients"
	"github.com/dcc-cache/dcc/internal/policy"
)

func caCommand() *cobra.Command {
	return &cobra.Command{
		Use: "ca", Short: "Print this node's CA certificate, which clients need for intercepted hosts", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := findNode(cmd)
			if err != nil {
				return err
			}
			if !settings.Has("data") && !ca.Exists(settings.Data) && (settings.Data == packagedData || sudoer() != nil) {
				// The CA has to be made by the user whose node it is.
				_, err = findProxy(cmd)
				if err != nil {
					return err
				}
			}
			for _, dir := range nodeFolders(settings.Data) {
				if !ca.Exists(dir) {
					cmd.PrintErrf("dcc: no node has run in %s, so this makes a new CA there: check --data if that is not meant\n", dir)
				}
				authority, err := ca.Open(dir)
				if proxy, unknown := clients.Load(dir); errors.Is(err, os.ErrPermission) && unknown == nil { // another user's node
					pem, err := os.ReadFile(proxy.CA)
					cmd.Print(string(pem))
					return err
				} else if err != nil {
					return err
				}
				cmd.Print(string(authority.PEM()))
			}
			return nil
		},
	}
}

// noteWhoSuppliesScripts is for the places where a user turns interception on.
func noteWhoSuppliesScripts(cmd *cobra.Command, settings *config.Settings) {
	if len(settings.Interception().Hosts) == 0 || settings.Listing().Value("peer-trust") == "hashed" {
		return
	}
	cmd.Println("Note: any member of the cluster can supply scripts and pages for an intercepted host.")
	cmd.Println("With --peer-trust hashed, this node takes from members only what it can verify.")
}

func rulesCommand() *cobra.Command {
	return &cobra.Command{
		Use: "rules", Short: "Print the built-in rules for package managers, to read or to override", Args: cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) { cmd.Print(policy.Builtin()) },
	}
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// isStopped reports whether nothing listens at the proxy's address.
func isStopped(ctx context.Context, proxy clients.Proxy) bool {
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", proxy.Addr)
	return err != nil || conn.Close() != nil
}

func howToStart(proxy clients.Proxy) string {
	if filepath.Dir(proxy.CA) == packagedData {
		return "start the node with `sudo systemctl start dcc`"
	}
	return "start the node with `dcc up`"
}

func usualShell() string {
	if shell := os.Getenv("SHELL"); filepath.Base(shell) == "fish" {
		return "fish"
	} else if runtime.GOOS == "windows" && shell == "" {
		return "powershell"
	}
	return "sh"
}

func envCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "env", Short: "Print the variables that send a shell's programs through the cache", Args: cobra.NoArgs,
		Example: "  eval \"$(dcc env)\"\n  dcc env --shell fish | source\n  dcc env --shell powershell | Invoke-Expression",
	}
	shell := cmd.Flags().String("shell", "", "the `SHELL` to write for: sh, fish or powershell (default: by $SHELL)")
	unset := cmd.Flags().Bool("unset", false, "print the lines that remove the variables again")
	_ = cmd.RegisterFlagCompletionFunc("shell", cobra.FixedCompletions(clients.Shells, cobra.ShellCompDirectiveNoFileComp))
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		proxy, err := findProxy(cmd)
		if err != nil || printedJSON(cmd, proxy.Variables(os.LookupEnv)) {
			return err
		}
		write := proxy.SetScript
		if *unset {
			write = proxy.UnsetScript
		}
		script, err := write(cmp.Or(*shell, usualShell()), os.LookupEnv)
		if err != nil {
			return err
		}
		cmd.Print(script)
		if !*unset && isStopped(cmd.Context(), proxy) {
			cmd.PrintErrf("dcc: nothing answers at %s yet: %s\n", proxy.Addr, howToStart(proxy))
		}
		return nil
	}
	return cmd
}

// An exitStatus ends the process with no message.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func execCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "exec -- COMMAND [ARGUMENT]...", Short: "Run one command through the cache, or without it if the node is stopped",
		Example: "  dcc exec -- pip install requests",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("exec takes a command, like `dcc exec -- curl http://example.org/`")
			}
			proxy, err := findProxy(cmd)
			if err != nil {
				return err
			}
			if isStopped(cmd.Context(), proxy) {
				cmd.PrintErrf("dcc: nothing answers at %s, so this runs without the cache: %s\n", proxy.Addr, howToStart(proxy))
			} else {
				for _, v := range proxy.Variables(os.LookupEnv) {
					err = errors.Join(err, os.Setenv(v.Name, v.Value))
				}
			}
			program, missing := exec.LookPath(args[0])
			if missing != nil {
				cmd.PrintErrf("dcc: cannot run %q (%v): check its name and the PATH\n", args[0], errors.Unwrap(missing))
				return exitStatus(127)
			} else if err != nil {
				return err
			}
			return become(program, args)
		},
	}
	cmd.Flags().SetInterspersed(false)
	return cmd
}

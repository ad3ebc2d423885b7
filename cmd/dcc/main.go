// Command dcc is a web cache that the machines of a LAN share, with no server.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/cluster"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/node"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A later signal ends the process at once. Wrappers often deliver the first one twice.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
	if err := newRoot().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "dcc:", err)
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use: "dcc", Short: "A web cache that the machines of a LAN share, with no server",
		SilenceUsage: true, SilenceErrors: true,
	}
	root.SetOut(os.Stdout)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
	})
	up := upCommand()
	for _, option := range config.Options() {
		flags := up.Flags()
		if option.Name == "data" || option.Name == "config" {
			flags = root.PersistentFlags()
		}
		flag := flags.VarPF(&given{option: option}, option.Name, "", option.Usage)
		if !strings.Contains(option.Usage, "`") {
			flag.NoOptDefVal = "true"
		}
	}
	root.AddCommand(up, inviteCommand(), statusCommand(), purgeCommand(), leaveCommand(), removeCommand(),
		recoverCommand(), rekeyCommand(), checkCommand(), linkCommand(), warmCommand(), explainCommand(), caCommand(), rulesCommand(), benchCommand())
	return root
}

// given records a flag's values as typed. The config package reads them, so
// that flags, variables and the file are checked alike.
type given struct {
	option config.Option
	values []string
}

func (g *given) String() string { return g.option.Default }
func (g *given) Type() string   { return "bool" } // shown only for a switch, whose usage names no argument

func (g *given) Set(value string) error {
	g.values = append(g.values, value)
	return nil
}

func loadSettings(cmd *cobra.Command) (*config.Settings, error) {
	return config.Load(func(name string) []string {
		if flag := cmd.Flags().Lookup(name); flag != nil {
			if g, ok := flag.Value.(*given); ok {
				return g.values
			}
		}
		return nil
	}, os.Getenv)
}

// call asks the node in the command's data folder, or the first node of the lab there.
func call[In, Out any](cmd *cobra.Command, operation admin.Operation[In, Out], in In) (out Out, err error) {
	settings, err := loadSettings(cmd)
	if err != nil {
		return out, err
	}
	out, err = operation.Call(cmd.Context(), settings.Data, in)
	if lab := node.LabDirs(settings.Data); errors.Is(err, admin.ErrNotRunning) && len(lab) > 0 {
		if out, labErr := operation.Call(cmd.Context(), lab[0], in); !errors.Is(labErr, admin.ErrNotRunning) {
			return out, labErr
		}
	}
	return out, err
}

func jsonFlag(cmd *cobra.Command) { cmd.Flags().Bool("json", false, "print JSON") }

// printedJSON prints value if the command has --json.
func printedJSON[T any](cmd *cobra.Command, value T) bool {
	wanted, _ := cmd.Flags().GetBool("json")
	if wanted {
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		out.SetEscapeHTML(false)
		_ = out.Encode(value) // only a closed pipe
	}
	return wanted
}

// inFolder works on the data folder of a node that is not running.
func inFolder(cmd *cobra.Command, work func(data string, folder *cluster.Folder) error) error {
	settings, err := loadSettings(cmd)
	if err != nil {
		return err
	}
	folder, err := cluster.OpenFolder(settings.Data)
	if lab := node.LabDirs(settings.Data); err != nil && len(lab) > 0 {
		return fmt.Errorf("%s holds a lab: name one of its nodes, like --data %s", settings.Data, lab[0])
	} else if err != nil {
		return err
	}
	return errors.Join(work(settings.Data, folder), folder.Close())
}

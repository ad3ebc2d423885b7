package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/node"
)

const whichFile = `The file is dcc.toml in the data folder, or the one that --config names. With sudo, it is that of the
packaged service where that is installed. Its comments and rules stay as they are. A running node takes up
what it can at once, and the command says if it needs a restart.`

func configSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set KEY VALUE...", Short: "Keep a setting in the file that dcc up reads",
		Long: "Keep a setting in the file that dcc up reads, so that it needs no flag. The keys are the flags of dcc up.\n" +
			"The old value is replaced, and the command prints what it was.\n\n" + whichFile,
		Example:           "  dcc config set preset packages\n  dcc config set cache-size 50GiB\n  dcc config set --add intercept mirror.lab.example",
		ValidArgsFunction: completeKey,
	}
	add := cmd.Flags().Bool("add", false, "add to a list, and keep what it has")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New("set takes a key and a value, like `dcc config set preset packages`")
		}
		change := config.Change{Action: config.Set, Key: args[0], Values: args[1:]}
		if key, value, ok := strings.Cut(args[0], "="); ok {
			change.Key, change.Values = key, append([]string{value}, args[1:]...)
		} else if len(args) > 1 && args[1] == "=" {
			change.Values = args[2:]
		}
		if *add {
			change.Action = config.Add
		}
		return changeSetting(cmd, change)
	}
	return cmd
}

func configUnsetCommand() *cobra.Command {
	return &cobra.Command{
		Use: "unset KEY [ITEM...]", Short: "Take a setting, or items of its list, out of that file",
		Long: "Take a setting out of the file that dcc up reads, so that its default applies again. With items, only those\n" +
			"leave its list. The command prints what the value was.\n\n" + whichFile,
		Example:           "  dcc config unset cache-size\n  dcc config unset intercept mirror.lab.example",
		ValidArgsFunction: completeKey,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("unset takes a key, like `dcc config unset cache-size`")
			}
			return changeSetting(cmd, config.Change{Action: config.Unset, Key: args[0], Values: args[1:]})
		},
	}
}

func completeKey(_ *cobra.Command, args []string, _ string) (keys []string, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveDefault
	}
	for _, option := range config.Options() {
		if option.Name != "config" {
			keys = append(keys, option.Name)
		}
	}
	return keys, cobra.ShellCompDirectiveNoFileComp
}

func changeSetting(cmd *cobra.Command, change config.Change) error {
	inputs := configInputs(cmd)
	editor, err := editorFor(inputs, change)
	if err != nil {
		return err
	}
	outcome, err := editor.Apply(cmd.Context(), change)
	if err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	printOutcome(cmd, editor.Path, change, outcome)
	data := editor.Data
	if !inputs.Names("data") && outcome.Before != nil {
		data = outcome.Before.Data
	}
	tellNode(cmd, data, editor.Path, change.Key, outcome.After.Listing())
	return nil
}

func editorFor(inputs config.Inputs, change config.Change) (config.Editor, error) {
	path, err := inputs.File()
	if err != nil {
		return config.Editor{}, err
	}
	path, err = filepath.Abs(path)
	if err != nil {
		return config.Editor{}, err
	}
	data, err := inputs.NamedFolder()
	if err != nil {
		return config.Editor{}, err
	}
	if path == packagedConfig && !inputs.Names("data") {
		data = packagedData
	}
	meansService := data != packagedData && !inputs.Names("data") && !inputs.Names("config") &&
		admin.IsListening(packagedData) && !isInUse(data)
	if meansService {
		return config.Editor{}, fmt.Errorf("the node on this machine is the packaged service: run this with sudo, or for a node of your own, add --data %s", shellWord(data))
	}
	check := func(s *config.Settings) error {
		if change.Key == "access-log" && s.AccessLog != "" && data != packagedData && !fileExists(filepath.Dir(s.AccessLog)) {
			return fmt.Errorf("there is no folder %s for the access log: make it first", filepath.Dir(s.AccessLog))
		}
		return node.CheckSettings(s)
	}
	return config.Editor{Path: path, Data: data, Check: check}, nil
}

func printOutcome(cmd *cobra.Command, path string, change config.Change, outcome config.Outcome) {
	after := outcome.After.Listing()
	was := ""
	if before := outcome.Before; before != nil && before.Has(change.Key) && before.Listing().Value(change.Key) != after.Value(change.Key) {
		was = " It was " + before.Listing().Literal(change.Key) + "."
	}
	isRemoved := change.Action == config.Unset && !outcome.After.Has(change.Key)
	switch {
	case isRemoved && outcome.Changed:
		cmd.Printf("Removed %s from %s.%s\n", change.Key, path, was)
	case isRemoved:
		cmd.Printf("%s does not set %s.\n", path, change.Key)
	case outcome.Changed:
		cmd.Printf("Set %s = %s in %s.%s\n", change.Key, after.Literal(change.Key), path, was)
	default:
		cmd.Printf("%s already has %s = %s.\n", path, change.Key, after.Literal(change.Key))
	}
	if outcome.Lacks != nil {
		cmd.Println("Warning: as before, this file alone does not start a node:", outcome.Lacks)
	}
	if before := outcome.Before; before != nil && before.Data != outcome.After.Data && hasRun(before.Data) {
		cmd.Printf("The node's key and cache do not move by themselves. If you want them, move them from %s while it is stopped.\n", before.Data)
	}
	info, err := os.Stat(path)
	if err == nil && info.Mode().Perm()&0o004 != 0 && runtime.GOOS != "windows" && after.Setting(change.Key).IsSecret() {
		cmd.Printf("Warning: that is a secret, and every user can read the file. Run: chmod o-r %s\n", shellWord(path))
	}
	if option, err := config.OptionOf(change.Key); err == nil && change.Key != "data" && os.Getenv(option.Variable()) != "" {
		cmd.Printf("Warning: the variable %s is set here, and overrides the file.\n", option.Variable())
	}
}

// tellNode has the node in data read the file at path again, and says what becomes of a key there.
func tellNode(cmd *cobra.Command, data, path, key string, file config.Listing) {
	folder := nodeFolders(data)[0]
	running, err := admin.GetConfig.Call(cmd.Context(), folder, struct{}{})
	if errors.Is(err, admin.ErrNotRunning) {
		printNextStart(cmd, data, path)
		return
	} else if err != nil {
		cmd.Printf("The node has not taken it up: %v\n", err)
		return
	}
	restart := restartAdvice(cmd, folder)
	switch reads := running.Value("config"); {
	case reads == "":
		cmd.Println("The running node is of an earlier release, and reads no file.", restart)
		return
	case !isSameFile(reads, path):
		cmd.Printf("The running node reads another file, and has not changed. To change that one, add --config %s\n", shellWord(reads))
		return
	}
	reloaded, err := reloadAll(cmd, data)
	setting := running.Setting(key)
	switch {
	case setting.IsGiven() && (setting.IsSecret() || running.Value(key) != file.Value(key)):
		cmd.Printf("The running node was started with %s, which overrides the file. Start it without that to use the file's value.\n", setting.Source)
	case errors.Is(err, admin.ErrNotRunning):
		printNextStart(cmd, data, path)
	case err != nil && fileExists(path):
		cmd.Printf("The running node has not taken it up: %v\n", err)
	case slices.Contains(reloaded.NeedRestart, key):
		cmd.Println("The running node needs a restart to take it up.", restart)
	case running.Value(key) == file.Value(key):
		cmd.Println("The running node already has that value.")
	default:
		cmd.Println("The running node has taken it up.")
	}
}

func printNextStart(cmd *cobra.Command, data, path string) {
	switch {
	case path == packagedConfig:
		cmd.Println("The service is not running. It will use this when it starts: sudo systemctl enable --now dcc")
	case cmd.Flags().Changed("config"):
		cmd.Printf("No node is running in %s. `dcc up%s` will use this file.\n", data, nodeFlags(cmd))
	default:
		cmd.Printf("No node is running. The next `dcc up%s` will use this.\n", nodeFlags(cmd))
	}
	last := config.LoadLastRun(data)
	if file := last.Setting("config"); file.IsGiven() && !isSameFile(file.Values[0], path) {
		cmd.Printf("The last run read another file. To change that one, add --config %s\n", shellWord(file.Values[0]))
	}
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return a == b || firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

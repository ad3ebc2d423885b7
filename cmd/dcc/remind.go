package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/machine/service"
	"github.com/dcc-cache/dcc/internal/text/printable"
	"github.com/dcc-cache/dcc/internal/text/shellword"
)

// remind says which settings of the last run are gone and which of this run will not stay, and records this run.
func remind(cmd *cobra.Command, settings *config.Settings) {
	warnOfLosses(cmd, settings)
	if passing := settings.FromFlags(); len(passing) > 0 && service.Current() == nil {
		cmd.Println("\nFlags last for this run only. To make them stay:")
		printSetCommands(cmd, passing)
	}
	_ = config.SaveLastRun(settings) // The node itself reports a folder that it cannot write.
}

// warnOfLosses says what the last run had that these settings lack.
func warnOfLosses(cmd *cobra.Command, settings *config.Settings) {
	last := config.LoadLastRun(settings.Data)
	if lost := last.LostFile(settings); lost != "" {
		cmd.Printf("\nWarning: the last run read its settings and rules from %s, and this one does not.\n", printable.Text(lost))
		if fileExists(lost) {
			cmd.Printf("To use them, start with --config %s\n", printable.Text(shellword.Quote(lost)))
		}
	}
	if gone := last.Gone(settings); len(gone) > 0 {
		cmd.Printf("\nWarning: the last run had settings that are now gone: %s. To bring them back for good:\n", namesOf(gone))
		printSetCommands(cmd, gone)
	}
}

func namesOf(settings []config.Setting) string {
	var names []string
	for _, setting := range settings {
		names = append(names, setting.Name)
	}
	return printable.Text(strings.Join(names, ", "))
}

// needsAnother has the keys that `dcc config set` accepts only after some other key.
var needsAnother = map[string]int{"listen": 1, "hosts": 1, "no-proxy": 1, "parent-fallback": 1}

// printSetCommands prints the commands that keep some settings, in an order in which they work.
func printSetCommands(cmd *cobra.Command, settings []config.Setting) {
	slices.SortStableFunc(settings, func(a, b config.Setting) int { return cmp.Compare(needsAnother[a.Name], needsAnother[b.Name]) })
	for _, setting := range settings {
		words := setting.Name
		for _, value := range setting.Values {
			if setting.IsSecret() {
				value = strings.Replace(value, config.Hidden, "USER:PASSWORD", 1)
			}
			words += " " + shellword.Quote(value)
		}
		line := "dcc config set " + words + nodeFlags(cmd)
		if strings.HasPrefix(setting.Values[0], "-") { // It would be taken for a flag.
			line = "dcc config set" + nodeFlags(cmd) + " -- " + words
		}
		cmd.Println("  " + printable.Text(line))
	}
}

// nodeFlags returns the flags by which another command finds the node and the file that this one has.
func nodeFlags(cmd *cobra.Command) (flags string) {
	inputs := inputsOf(cmd)
	for _, name := range []string{"data", "config"} {
		if values := inputs.Flag(name); len(values) > 0 {
			flags += " --" + name + " " + shellword.Quote(config.Absolute(values[len(values)-1]))
		}
	}
	return flags
}

package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// explainFlagError adds a remedy to an error in a command's flags.
func explainFlagError(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
	}
	typed := unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" { // It had one dash.
		typed = letters
	}
	if _, notKey := config.OptionOf(typed); notKey == nil && cmd.HasParent() && cmd.Parent().Name() == "config" {
		return fmt.Errorf("a key has no dashes before it: write `%s %s`", cmd.CommandPath(), typed)
	}
	var known []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			known = append(known, flag.Name)
		}
	})
	if nearest := spelling.Meant(typed, known); nearest != "" {
		return fmt.Errorf("%w: did you mean --%s? See `%s --help`", err, nearest, cmd.CommandPath())
	}
	return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
}

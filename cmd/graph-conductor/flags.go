package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// completeFlags runs before every command. It fills flags from the environment, trims lists and expands "~" in
// paths, and reports the errors of all flags together.
func (a *app) completeFlags(cmd *cobra.Command, _ []string) error {
	var errs []error
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if err := readEnvironment(cmd.Flags(), flag); err != nil {
			errs = append(errs, err)
			return
		}
		errs = append(errs, trimList(flag))
	})
	errs = append(errs, expandHome(&a.data), expandHome(&a.config))
	return errors.Join(errs...)
}

// envVarOf returns the name of the environment variable that sets a flag.
func envVarOf(flag string) string {
	return "GRAPH_CONDUCTOR_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// envVarsOf returns the environment variables that a command and its subcommands read.
func envVarsOf(cmd *cobra.Command) (names []string) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { names = append(names, envVarOf(flag.Name)) })
	for _, subcommand := range cmd.Commands() {
		names = append(names, envVarsOf(subcommand)...)
	}
	return names
}

// readEnvironment fills a flag that was not given from GRAPH_CONDUCTOR_<FLAG>.
func readEnvironment(flags *pflag.FlagSet, flag *pflag.Flag) error {
	name := envVarOf(flag.Name)
	if value := os.Getenv(name); value != "" && !flag.Changed {
		if err := flags.Set(flag.Name, value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// trimList trims the items of a list flag, so that "a, b" means a and b. It refuses an empty list, because --types
// "$UNSET" would otherwise allow every type.
func trimList(flag *pflag.Flag) error {
	list, isList := flag.Value.(pflag.SliceValue)
	if !isList || !flag.Changed {
		return nil
	}
	items := list.GetSlice()
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	items = slices.DeleteFunc(items, func(item string) bool { return item == "" })
	if len(items) == 0 {
		return fmt.Errorf("--%s is empty: give it a value, or leave it out", flag.Name)
	}
	return list.Replace(items)
}

// expandHome replaces a leading "~" with the home folder. MCP hosts start the server without a shell, so ~/graph
// would otherwise be created in the working directory.
func expandHome(path *string) error {
	if *path != "~" && !strings.HasPrefix(filepath.ToSlash(*path), "~/") {
		return nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return fmt.Errorf("expand %s: %w", *path, err)
	}
	*path = filepath.Join(home, (*path)[1:])
	return nil
}

// explainArguments adds the usage, or the nearest subcommand, to cobra's errors about arguments.
func explainArguments(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		explainArguments(cmd)
		check := cmd.Args
		if check == nil {
			continue
		}
		cmd.SuggestionsMinimumDistance = 2
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			err := check(cmd, args)
			if err == nil {
				return nil
			}
			if len(args) > 0 {
				if nearest := cmd.SuggestionsFor(args[0]); len(nearest) > 0 {
					return fmt.Errorf("%w: did you mean %s?", err, strings.Join(nearest, " or "))
				}
			}
			return fmt.Errorf("%w\nUsage: %s (see '%s --help')", err, cmd.UseLine(), cmd.CommandPath())
		}
	}
}

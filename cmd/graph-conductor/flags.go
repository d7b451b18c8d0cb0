package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// completeFlags runs before every command.
func (a *app) completeFlags(cmd *cobra.Command, _ []string) (err error) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		err = errors.Join(err, cmp.Or(readEnvironment(cmd.Flags(), flag), trimList(flag)))
	})
	return errors.Join(err, expandHome(&a.data), expandHome(&a.config))
}

// readEnvironment fills a flag that was not given from GRAPH_CONDUCTOR_<FLAG>.
func readEnvironment(flags *pflag.FlagSet, flag *pflag.Flag) error {
	name := variableOf(flag.Name)
	if value := os.Getenv(name); value != "" && !flag.Changed {
		if err := flags.Set(flag.Name, value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// trimList reads "a, b" as a and b. It refuses an empty list, or --types "$UNSET" would allow every type.
func trimList(flag *pflag.Flag) error {
	list, isList := flag.Value.(pflag.SliceValue)
	if !isList || !flag.Changed {
		return nil
	}
	items := list.GetSlice()
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	if items = slices.DeleteFunc(items, func(item string) bool { return item == "" }); len(items) == 0 {
		return fmt.Errorf("--%s is empty: give it a value, or leave it out", flag.Name)
	}
	return list.Replace(items)
}

// expandHome does the shell's job for MCP hosts, which use none: ~/graph would land in the working directory.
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

package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
)

func (a *app) copy() *cobra.Command {
	return &cobra.Command{
		Use:   "copy --postgres URL",
		Short: "Copy the embedded store into an empty PostgreSQL database",
		Args:  cobra.NoArgs,
		Long: "Copy the embedded store in --data, with its history and tokens, " +
			"into an empty PostgreSQL database, and check\n" +
			"the result. It is all or nothing and leaves the source as it is. Stop the source's servers first.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if a.postgres == "" {
				return errors.New("copy needs --postgres, the database to copy into")
			}
			if _, err := os.Stat(a.data); err != nil {
				return fmt.Errorf("there is no store to copy: %w", err)
			}
			source, err := conductor.Open(cmd.Context(), conductor.Config{DataDir: a.data, Passive: true})
			if err != nil {
				return err
			}
			defer source.Close()
			target, err := conductor.Open(cmd.Context(), conductor.Config{PostgresURL: a.postgres, Passive: true})
			if err != nil {
				return err
			}
			defer target.Close()
			report, err := source.CopyTo(cmd.Context(), target)
			if err != nil {
				return err
			}
			if a.json {
				err = printJSON(report)
			} else {
				err = a.printVerifications(report.Workspaces)
			}
			if err != nil {
				return err
			}
			if err := mismatchError(report.Workspaces); err != nil || a.json {
				return err
			}
			return a.printLine(nil, "Copied, with %d agents. From now on, give every command this --postgres.",
				report.Rows["agents"])
		},
	}
}

package main

import (
	"context"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
)

func (a *app) backup() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FOLDER",
		Short: "Copy the embedded store into a new data folder, while agents write",
		Args:  cobra.ExactArgs(1),
		Long: "Copy the embedded store, with every workspace and token, into a new data folder. The copy is of one\n" +
			"moment, even while agents write. To restore, run with --data FOLDER.",
		PreRunE: a.requireStore,
		RunE: a.withEngine(func(ctx context.Context, engine *conductor.Engine, args []string) error {
			if err := engine.Backup(ctx, args[0]); err != nil {
				return err
			}
			return a.printLine(map[string]string{"data": args[0]}, "Backed up. Open it with --data %s", args[0])
		}),
	}
}

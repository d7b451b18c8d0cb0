package main

import (
	"context"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/internal/base/slicesx"
)

func (a *app) dlq() *cobra.Command {
	cmd := a.dlqList("dlq", "List, approve and dismiss dead letters")
	cmd.AddCommand(a.dlqList("list", "List the dead letters, newest first"),
		&cobra.Command{
			Use:   "show COMMAND_ID",
			Short: "Print a command in full, as JSON",
			Args:  cobra.ExactArgs(1),
			RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
				info, err := session.Command(ctx, conductor.CommandRequest{CommandID: args[0]})
				if err != nil {
					return err
				}
				return printJSON(info)
			}),
		},
		&cobra.Command{
			Use:     "retry COMMAND_ID",
			Aliases: []string{"approve"},
			Short:   "Apply a dead letter under your role",
			Args:    cobra.ExactArgs(1),
			RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
				result, err := session.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: args[0]})
				if err != nil {
					return err
				}
				return a.printResult(result)
			}),
		},
		&cobra.Command{
			Use:   "dismiss COMMAND_ID",
			Short: "Drop a dead letter",
			Args:  cobra.ExactArgs(1),
			RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
				info, err := session.DismissDeadLetter(ctx, conductor.CommandRequest{CommandID: args[0]})
				if err != nil {
					return err
				}
				return a.printLine(info, "Dismissed %s.", info.CommandID)
			}),
		})
	return cmd
}

func (a *app) dlqList(name, short string) *cobra.Command {
	var page conductor.Page
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.NoArgs,
		RunE: a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
			deadLetters, err := session.DeadLetters(ctx, page)
			if err != nil {
				return err
			}
			defer a.printNextCursor(deadLetters.NextCursor)
			return a.printTable(deadLetters, "No dead letters.",
				[]string{"COMMAND", "FAILED", "AGENT", "REASON", "WHY"},
				slicesx.Map(deadLetters.Entries, func(c conductor.CommandInfo) []any {
					return []any{c.CommandID, c.FailedAt, c.AgentID, c.FailureReason, c.FailureMessage}
				}))
		}),
	}
	addPageFlags(cmd.Flags(), &page)
	return cmd
}

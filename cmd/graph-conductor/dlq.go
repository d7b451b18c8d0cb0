package main

import (
	"context"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
)

func (a *app) dlq() *cobra.Command {
	cmd := a.dlqList("dlq", "List, approve and dismiss dead letters")
	cmd.AddCommand(a.dlqList("list", "List the dead letters, newest first"),
		&cobra.Command{
			Use: "show COMMAND_ID", Short: "Print a command whole, as JSON", Args: cobra.ExactArgs(1),
			RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
				info, err := session.Command(ctx, conductor.CommandRequest{CommandID: args[0]})
				if err != nil {
					return err
				}
				return printJSON(info)
			}),
		},
		&cobra.Command{
			Use: "retry COMMAND_ID", Aliases: []string{"approve"}, Short: "Apply a dead letter under your role", Args: cobra.ExactArgs(1),
			RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
				result, err := session.RetryDeadLetter(ctx, conductor.RetryRequest{CommandID: args[0]})
				if err != nil {
					return err
				}
				return a.printResult(result)
			}),
		},
		&cobra.Command{
			Use: "dismiss COMMAND_ID", Short: "Drop a dead letter", Args: cobra.ExactArgs(1),
			RunE: a.withSession(func(ctx context.Context, session *conductor.Session, args []string) error {
				info, err := session.DismissDeadLetter(ctx, conductor.CommandRequest{CommandID: args[0]})
				if err != nil {
					return err
				}
				return a.say(info, "Dismissed %s.", info.CommandID)
			}),
		})
	return cmd
}

func (a *app) dlqList(name, short string) *cobra.Command {
	var page conductor.Page
	cmd := &cobra.Command{
		Use: name, Short: short, Args: cobra.NoArgs,
		RunE: a.withSession(func(ctx context.Context, session *conductor.Session, _ []string) error {
			letters, err := session.DeadLetters(ctx, page)
			if err != nil {
				return err
			}
			defer a.noteMore(letters.NextCursor)
			return a.table(letters, "No dead letters.", []string{"COMMAND", "FAILED", "AGENT", "REASON", "WHY"},
				rowsOf(letters.Entries, func(letter conductor.CommandInfo) []any {
					return []any{letter.CommandID, letter.FailedAt, letter.AgentID, letter.FailureReason, letter.FailureMessage}
				}))
		}),
	}
	addPage(cmd.Flags(), &page)
	return cmd
}

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/flow"
)

// needsServer completes the messages about work that the command line only stores and a server must carry out.
const needsServer = "a running server with --toolsets workflows"

func (a *app) workflow() *cobra.Command {
	return group("workflow", "Publish and start workflows, and answer their questions",
		a.workflowList(), a.workflowShow(), a.workflowPublish(), a.workflowStart(),
		a.manageCommand("enable NAME", "Let a workflow be started and triggered again", "enable",
			"Workflow %s is enabled."),
		a.manageCommand("disable NAME", "Keep a workflow from starting; its runs go on", "disable",
			"Workflow %s is disabled. Its runs go on."),
		a.workflowRole(), a.workflowEvent(), a.workflowAwaits(),
		a.workflowAnswer("approve", "Say yes to an await", true),
		a.workflowAnswer("reject", "Say no to an await", false), a.workflowOperations())
}

// readDocument reads a file of JSON or YAML.
func readDocument(path string) (workflows.Value, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	raw, err := document.Read(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return workflows.Value(raw), nil
}

func (a *app) workflowPublish() *cobra.Command {
	var request workflows.PublishRequest
	cmd := &cobra.Command{
		Use:   "publish NAME FILE",
		Short: "Validate a graph in JSON or YAML, and make it the latest version",
		Args:  cobra.ExactArgs(2),
		Long: "Validate a graph in JSON or YAML, and make it the latest version.\n\n" +
			"Its actions get the rights of --role, whoever starts it, so choose the least powerful role that will do.",
		Example: "  graph-conductor workflow publish review review.yaml --role editor",
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) (err error) {
			request.Name = args[0]
			request.Graph, err = readDocument(args[1])
			if err != nil {
				return err
			}
			reply, err := r.workflows.Publish(ctx, r.Session, request)
			if err != nil {
				return a.explainProblems(err)
			}
			if a.json {
				return printJSON(reply)
			}
			format := "Published %s as version %d."
			if reply.DryRun {
				format = "%s is valid, and would be version %d. Nothing was stored."
			} else if reply.Status == conductor.Duplicate {
				format = "%s is unchanged at version %d."
			}
			if reply.Notice != "" {
				format += " It is disabled."
			}
			if err := printProblems(reply.Validation); err != nil {
				return err
			}
			who := r.Session.Identity()
			return a.printLine(nil, format+" Its actions have the rights of %s (%s).",
				reply.Name, reply.Version, who.Agent, who.Role.Name)
		}),
	}
	cmd.Flags().BoolVar(&request.DryRun, "dry-run", false, "only validate")
	cmd.Flags().BoolVar(&request.Strict, "strict", false,
		"refuse roles, events and workers' operations that are not known yet")
	return cmd
}

// explainProblems prints the validation problems of a refused graph as a table, and returns a shorter error. With
// --json, and for any other error, it returns err unchanged.
func (a *app) explainProblems(err error) error {
	refusal, refused := errors.AsType[*conductor.Error](err)
	if a.json || !refused {
		return err
	}
	var validation workflows.Validation
	if json.Unmarshal([]byte(jsonx.Encode(refusal.Details)), &validation) != nil || len(validation.Errors) == 0 {
		return err
	}
	if err := printProblems(validation); err != nil {
		return err
	}
	summary, _, _ := strings.Cut(refusal.Message, ", first ")
	return errors.New(summary + "; nothing was stored")
}

func printProblems(validation workflows.Validation) error {
	rows := func(level string, problems []flow.Problem) [][]any {
		return slicesx.Map(problems, func(p flow.Problem) []any {
			return []any{level, p.Code, joinNames(p.NodeIDs), p.Message}
		})
	}
	all := append(rows("error", validation.Errors), rows("warning", validation.Warnings)...)
	return termtext.Table(os.Stdout, nil, all)
}

// joinNames joins names for a table cell, which is "-" if there are none.
func joinNames(names []string) string { return cmp.Or(strings.Join(names, ", "), "-") }

// manageCommand returns a command that sends one action to manage_workflows, with its NAME argument and the content
// of its FILE argument, if any. The number of arguments is read from use. doneFormat is printed with the name on
// success.
func (a *app) manageCommand(use, short, action, doneFormat string) *cobra.Command {
	maxArgs := strings.Count(use, " ")
	minArgs := maxArgs - strings.Count(use, "[")
	return &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.RangeArgs(minArgs, maxArgs),
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) (err error) {
			request := workflows.ManageRequest{Action: action, Name: args[0]}
			if len(args) > 1 {
				if request.Definition, err = readDocument(args[1]); err != nil {
					return err
				}
			}
			reply, err := r.workflows.Manage(ctx, r.Session, request)
			if err != nil {
				return err
			}
			return a.printLine(reply, doneFormat, reply.Name)
		}),
	}
}

func (a *app) workflowEvent() *cobra.Command {
	cmd := a.manageCommand("event NAME [FILE]", "Declare an event that agents may emit", "declare_event",
		"Event %s is declared.")
	cmd.Long = cmd.Short + ", in place of any earlier declaration.\n\n" +
		"FILE may hold description, schema and emitters. Without it, any writer may emit any payload."
	return cmd
}

func (a *app) workflowRole() *cobra.Command {
	var vacate bool
	show := a.listCommand("roles", func(list *workflows.List, _ bool) error {
		return termtext.Table(os.Stdout, []string{"ROLE", "HOLDERS", "SET BY", "AT"},
			slicesx.Map(list.Roles, func(role *workflows.Role) []any {
				return []any{role.Name, joinNames(role.Holders), role.ChangedBy, role.ChangedAt}
			}))
	})
	set := a.withLayers(func(ctx context.Context, r layers, args []string) error {
		request := workflows.ManageRequest{Action: "set_role", Name: args[0], Holders: args[1:]}
		reply, err := r.workflows.Manage(ctx, r.Session, request)
		if err != nil {
			return err
		}
		return a.printLine(reply, "Role %s is held by %s. Its open awaits are re-evaluated by %s.",
			reply.Name, cmp.Or(strings.Join(args[1:], ", "), "nobody"), needsServer)
	})
	cmd := &cobra.Command{
		Use:     "role [NAME [HOLDER...]]",
		Short:   "Set all the holders of a role, by agent name, or show them",
		Args:    cobra.ArbitraryArgs,
		Example: "  graph-conductor workflow role reviewers \"$USER\" on-call",
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case vacate && len(args) != 1:
				return errors.New("--vacate takes a role's name and no holders")
			case vacate || len(args) > 1:
				return set(cmd, args)
			}
			return show.RunE(cmd, args)
		},
	}
	cmd.Flags().AddFlagSet(show.Flags())
	cmd.Flags().BoolVar(&vacate, "vacate", false,
		"leave it with no holder, so that its open awaits take their fallbacks")
	return cmd
}

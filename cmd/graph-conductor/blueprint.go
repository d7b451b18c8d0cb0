package main

import (
	"cmp"
	"context"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/blueprint"
)

func (a *app) blueprint() *cobra.Command {
	return group("blueprint", "Store blueprints, and start and stop their flows",
		a.blueprintList(),
		a.manageCommand("put NAME FILE", "Store a blueprint in JSON or YAML", "put_blueprint",
			"Blueprint %s is stored. Flows that are running stay as they are."),
		a.manageCommand("parameter NAME FILE", "Define a parameter type for blueprints and workflows",
			"define_parameter", "Parameter type %s is defined."),
		a.blueprintStart(), a.blueprintStop(), a.blueprintFlows())
}

func (a *app) blueprintList() *cobra.Command {
	cmd := a.listCommand("blueprints", func(list *workflows.List, _ bool) error {
		return termtext.Table(os.Stdout, []string{"BLUEPRINT", "STORED BY", "AT", "TAGS", "DESCRIPTION"},
			slicesx.Map(list.Blueprints, func(b *workflows.Blueprint) []any {
				return []any{b.Name, b.ChangedBy, b.ChangedAt, joinNames(b.Tags), cmp.Or(b.Description, "-")}
			}))
	})
	cmd.Use, cmd.Short, cmd.Args = "list", "List the stored blueprints", cobra.NoArgs
	return cmd
}

func (a *app) blueprintFlows() *cobra.Command {
	cmd := a.listCommand("flows", func(list *workflows.List, named bool) error {
		err := termtext.Table(os.Stdout, []string{"FLOW", "BLUEPRINT", "STARTED BY", "AT", "INTERFACES"},
			slicesx.Map(list.Flows, func(f *workflows.Flow) []any {
				interfaces := slices.Sorted(maps.Keys(f.Interfaces))
				return []any{f.Name, f.Blueprint, f.ChangedBy, f.ChangedAt, joinNames(interfaces)}
			}))
		if err != nil || !named {
			return err
		}
		return printFlow(list.Flows[0])
	})
	cmd.Use, cmd.Short = "flows [FLOW]", "List the running flows, or show one's processors and queues"
	return cmd
}

func printFlow(f *workflows.Flow) error {
	processors := slicesx.Map(f.Processors, func(p blueprint.Processor) []any {
		return []any{p.Name, cmp.Or(p.Input, "-"), cmp.Or(p.Output, "-"), string(p.Settings)}
	})
	if err := printSection(processors, "PROCESSOR", "INPUT", "OUTPUT", "SETTINGS"); err != nil {
		return err
	}
	queues := slicesx.Map(slices.Sorted(maps.Keys(f.Queues)), func(name string) []any {
		return []any{name, f.Queues[name]}
	})
	return printSection(queues, "QUEUE", "TASKS")
}

func (a *app) blueprintStart() *cobra.Command {
	request := workflows.ManageRequest{Action: "start_flow"}
	cmd := &cobra.Command{
		Use:     "start FLOW --from NAME",
		Short:   "Start a flow from a blueprint, and make its queues",
		Args:    cobra.ExactArgs(1),
		Example: "  graph-conductor blueprint start news --from digest --set words=200",
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			request.Name = args[0]
			reply, err := r.workflows.Manage(ctx, r.Session, request)
			if err != nil {
				return err
			}
			state := "started"
			if reply.Status == conductor.Duplicate {
				state = "running already"
			}
			err = a.printLine(reply, "Flow %s is %s. Its agents and callers need %s.", reply.Name, state, needsServer)
			if err != nil || a.json {
				return err
			}
			return printFlow(reply.Flow)
		}),
	}
	request.Parameters = addSetFlag(cmd.Flags())
	cmd.Flags().StringVar(&request.Blueprint, "from", "", "the blueprint's `name`")
	_ = cmd.MarkFlagRequired("from") // fails only for a flag that is not defined
	return cmd
}

func (a *app) blueprintStop() *cobra.Command {
	return &cobra.Command{
		Use:   "stop FLOW",
		Short: "Stop a flow, and drop the queues that no other flow uses, with their tasks",
		Args:  cobra.ExactArgs(1),
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			request := workflows.ManageRequest{Action: "stop_flow", Name: args[0]}
			reply, err := r.workflows.Manage(ctx, r.Session, request)
			if err != nil {
				return err
			}
			return a.printLine(reply,
				"Flow %s is stopped (queues removed: %d, kept for other flows: %d, tasks dropped: %d).",
				reply.Name, len(reply.RemovedQueues), len(reply.KeptQueues), reply.DroppedTasks)
		}),
	}
}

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
	"github.com/spf13/pflag"

	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/present/termtext"
	"graphconductor/internal/spec/flow"
)

// addSetFlag adds --set, and returns the map that it fills. Each value is sent as a string, which the engine
// converts to the parameter's type.
func addSetFlag(flags *pflag.FlagSet) map[string]workflows.Value {
	values := map[string]workflows.Value{}
	const usage = "a parameter, as `name=value`; a list or an object in JSON; repeat it for more"
	flags.Func("set", usage, func(given string) error {
		name, value, found := strings.Cut(given, "=")
		if !found || name == "" {
			return errors.New("write it as name=value")
		}
		values[name] = workflows.Value(jsonx.Quote(value))
		return nil
	})
	return values
}

// addJSONFlag adds a flag whose value is a JSON object, which is decoded into the given pointer.
func addJSONFlag(flags *pflag.FlagSet, name, usage string, into any) {
	flags.Func(name, usage, func(given string) error {
		if !json.Valid([]byte(given)) || !jsonx.IsObject(strings.TrimSpace(given)) {
			return errors.New("it is not a JSON object")
		}
		return json.Unmarshal([]byte(given), into)
	})
}

func (a *app) workflowStart() *cobra.Command {
	var request workflows.StartRequest
	cmd := &cobra.Command{
		Use:   "start NAME",
		Short: "Start a run of a workflow, or simulate one with given answers",
		Args:  cobra.ExactArgs(1),
		Example: `  graph-conductor workflow start review --input '{"domain": "example.com"}' --set depth=2` + "\n" +
			`  graph-conductor workflow start review --dry-run --answers '{"approve": {"approved": false}}'`,
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			request.Name = args[0]
			started, err := r.workflows.Run(ctx, r.Session, request)
			switch {
			case err != nil:
				return a.explainProblems(err)
			case a.json:
				return printJSON(started)
			case started.DryRun:
				return a.printWalk(started.Walk)
			}
			return a.printProgress(ctx, r, started.CorrelationID, started.State)
		}),
	}
	flags := cmd.Flags()
	request.Parameters = addSetFlag(flags)
	addJSONFlag(flags, "input", "the run's input, a `JSON` object", &request.Input)
	addJSONFlag(flags, "answers", "for --dry-run: each step's result by its id, as a `JSON` object", &request.Answers)
	flags.BoolVar(&request.DryRun, "dry-run", false, "simulate the run, without storing or calling anything")
	return cmd
}

func (a *app) printWalk(walk *flow.Walk) error {
	rows := slicesx.Map(walk.Path, func(step flow.WalkedStep) []any {
		gets := cmp.Or(step.Prompt, step.Message, string(step.Input), "-")
		return []any{step.StepID, step.Kind, cmp.Or(step.TransitionID, "-"), cmp.Or(step.Reason, "-"), gets}
	})
	if err := termtext.Table(os.Stdout, []string{"STEP", "KIND", "TRANSITION", "REASON", "GETS"}, rows); err != nil {
		return err
	}
	if len(walk.UnusedAnswers) > 0 {
		if err := a.printLine(nil, "Answers that were not used: %s.", joinNames(walk.UnusedAnswers)); err != nil {
			return err
		}
	}
	return a.printLine(nil, "Outcome: %s. Nothing was stored.", formatState(walk.Outcome, walk.Message))
}

// printProgress prints a run's state and what the run is waiting for.
func (a *app) printProgress(ctx context.Context, r layers, id, state string) error {
	trace, err := r.workflows.Trace(ctx, r.Session, id, false)
	switch {
	case err != nil:
		return fmt.Errorf("run %s is %s, but its trace cannot be read: %w", id, state, err)
	case state == "queued":
		return a.printLine(nil, "Run %s is queued. Its first step needs a free slot, and %s.", id, needsServer)
	case trace.Waiting == nil || state != "running" && state != "waiting":
		return a.printLine(nil, "Run %s is %s.", id, state)
	}
	return a.printLine(nil, "Run %s is %s. %s", id, state, describeWaiting(trace))
}

// describeWaiting says what the current step is waiting for. That is often a server, since the command line runs no
// step itself.
func describeWaiting(trace *workflows.Trace) string {
	w := trace.Waiting
	switch {
	case w.AwaitID != "":
		return fmt.Sprintf("Step %s waits for an answer to %s.", w.StepID, w.AwaitID)
	case w.LeasedBy != "":
		return fmt.Sprintf("Step %s is with %s, from the queue %s.", w.StepID, w.LeasedBy, w.Queue)
	case w.Queue != "":
		return fmt.Sprintf("Step %s waits in the queue %s, for an agent on %s.", w.StepID, w.Queue, needsServer)
	case w.Problem != "":
		return fmt.Sprintf("Step %s will be tried again by %s: %s.", w.StepID, needsServer, w.Problem)
	}
	return fmt.Sprintf("Step %s (%s) needs %s.", w.StepID, trace.Steps[len(trace.Steps)-1].Kind, needsServer)
}

func (a *app) workflowAwaits() *cobra.Command {
	var request workflows.AwaitsRequest
	cmd := &cobra.Command{
		Use:   "awaits",
		Short: "List the questions that wait for people, oldest first",
		Args:  cobra.NoArgs,
		RunE: a.withLayers(func(ctx context.Context, r layers, _ []string) error {
			list, err := r.workflows.Awaits(ctx, r.Session, request)
			if err != nil {
				return err
			}
			defer a.printNextCursor(list.NextCursor)
			return a.printTable(list, "No open awaits.",
				[]string{"AWAIT", "WORKFLOW", "STEP", "RUN", "WAITING FOR", "DEADLINE", "MESSAGE"},
				slicesx.Map(list.Awaits, func(w workflows.OpenAwait) []any {
					waitingFor := w.Quorum + " of " + joinNames(w.WaitingFor)
					return []any{w.AwaitID, w.Workflow, w.StepID, w.CorrelationID, waitingFor, w.DeadlineAt, w.Message}
				}))
		}),
	}
	cmd.Flags().BoolVar(&request.Mine, "mine", false, "only those that wait for your answer")
	addPageFlags(cmd.Flags(), &request.Page)
	return cmd
}

func (a *app) workflowAnswer(name, short string, approved bool) *cobra.Command {
	request := workflows.RespondRequest{Approved: &approved}
	cmd := &cobra.Command{
		Use:   name + " AWAIT",
		Short: short + ", as --agent or the OS user",
		Args:  cobra.ExactArgs(1),
		RunE: a.withLayers(func(ctx context.Context, r layers, args []string) error {
			request.AwaitID = args[0]
			reply, err := r.workflows.Respond(ctx, r.Session, request)
			switch {
			case err != nil:
				return err
			case a.json || len(reply.WaitingFor) > 0:
				return a.printLine(reply, "Your answer is stored. The await still waits for %s.",
					joinNames(reply.WaitingFor))
			}
			if err := a.printLine(nil, "The await is %s.", reply.AwaitState); err != nil {
				return err
			}
			return a.printProgress(ctx, r, reply.CorrelationID, reply.State)
		}),
	}
	cmd.Flags().StringVar(&request.Note, "note", "", "why, for the trace and for later steps")
	addJSONFlag(cmd.Flags(), "response", "what the await's response_schema asks for, as a `JSON` object",
		&request.Response)
	return cmd
}

// tracedRun has the same JSON form as the reply of the read_run tool.
type tracedRun struct {
	*runs.Run
	Workflow *workflows.Trace `json:"workflow,omitempty"`
}

func traceSummaryRows(run *runs.Run, trace *workflows.Trace) [][]any {
	if trace == nil {
		return nil
	}
	rows := [][]any{{"Workflow", fmt.Sprintf("%s, version %d", trace.Name, trace.Version)}}
	if trace.TriggerID != "" {
		rows = append(rows, []any{"Trigger", trace.TriggerID})
	}
	if int64(len(trace.Steps)) < trace.TotalSteps {
		rows = append(rows, []any{"Steps", fmt.Sprint(trace.TotalSteps, " (the last are below; --json has all)")})
	}
	if trace.Waiting != nil && !run.Ended() {
		rows = append(rows, []any{"Now", describeWaiting(trace)}, []any{"Step's time-out", trace.Waiting.TimeoutAt})
	}
	return rows
}

func traceRows(trace *workflows.Trace) [][]any {
	if trace == nil {
		return nil
	}
	return slicesx.Map(trace.Steps, func(step *workflows.Step) []any {
		next, result := "-", cmp.Or(string(step.Result), "-")
		if step.TransitionID != "" {
			next = step.TargetID + " by " + step.TransitionID
		}
		if step.Error != nil {
			result = step.Error.Code + ": " + step.Error.Message
		}
		verdict, actor := cmp.Or(step.Verdict, "-"), cmp.Or(step.Actor, "-")
		return []any{step.Number, step.StepID, step.Kind, step.EnteredAt, verdict, actor, next, result}
	})
}

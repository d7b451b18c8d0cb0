package workflows

import (
	"cmp"
	"context"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// longestChain bounds how many workflows' runs may start one another in a row.
const longestChain = 10

// StartRequest starts a workflow's latest version, or walks one without storing anything.
type StartRequest struct {
	Name            string           `json:"name"`
	Input           Value            `json:"input,omitempty" jsonschema_description:"Its members start the context: {{ctx.NAME}}."`
	Parameters      map[string]Value `json:"parameters,omitempty"`
	DryRun          bool             `json:"dry_run,omitempty" jsonschema_description:"Walk it with answers, and store and call nothing."`
	Answers         map[string]Value `json:"answers,omitempty" jsonschema_description:"For dry_run: each step's result by its id, or by ID#VISIT."`
	Draft           bool             `json:"draft,omitempty" jsonschema_description:"For dry_run: walk the draft."`
	ParentID        string           `json:"parent_id,omitempty" jsonschema_description:"The run that starts it."`
	DeadlineSeconds float64          `json:"deadline_seconds,omitempty" jsonschema_description:"For the whole run. Default: only each step's own time-out."`
	WebhookURL      string           `json:"webhook_url,omitempty" jsonschema_description:"Gets its reminders and its end."`
	IdempotencyKey  string           `json:"idempotency_key,omitempty" jsonschema_description:"A resend with the same key gives DUPLICATE and the same run."`
}

// Started is the reply to a start. A dry run has a Path in place of a run.
type Started struct {
	Status        conductor.Status `json:"status"`
	CorrelationID string           `json:"correlation_id,omitempty"`
	State         string           `json:"state,omitempty"`
	Version       int64            `json:"version"`
	// StepID is the step that it is at.
	StepID string `json:"step_id,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
	*flow.Walk
}

// Run starts an execution, which waits in the run queue if the cap is reached.
func (w *Workflows) Run(ctx context.Context, s *conductor.Session, request StartRequest) (*Started, error) {
	allowed, err := model.CheckSeconds("deadline_seconds", request.DeadlineSeconds, 0, 366*24*time.Hour)
	if err = cmp.Or(err, request.check(), w.keeper.Webhooks.CheckURL("webhook_url", request.WebhookURL)); err != nil {
		return nil, err
	}
	if request.DryRun && s.Identity().Role.Writes() {
		return read(ctx, w, s, func(tx *layer.Tx) (*Started, error) { return w.walk(tx, request) })
	}
	id, fingerprint := lifecycle.NewID(s.Identity(), "", request.IdempotencyKey), admit.Digest(jsonx.Canonical(jsonx.Encode(request)))
	return write(ctx, w, s, "start workflows", func(book *lifecycle.Book) (*Started, error) {
		h, err := heads.need(book.Tx, "name", request.Name)
		if err != nil {
			return nil, err
		}
		run := &lifecycle.Run{ID: id, ParentID: request.ParentID, Allowed: allowed, WebhookURL: request.WebhookURL, Fingerprint: fingerprint}
		if parent := book.Run(request.ParentID); parent != nil {
			run.Chain = parent.Chain
		}
		d, isNew, err := w.launch(book, s.Identity(), h, run, launch{input: request.Input, parameters: request.Parameters, longest: longestChain})
		if err != nil {
			return nil, lifecycle.AsKeyReuse(err, "", request.IdempotencyKey)
		}
		book.Settle()
		started := &Started{Status: statusFor(isNew), CorrelationID: id, State: d.run.State, Version: d.Version.Number}
		if d.Current != nil {
			started.StepID = d.Current.StepID
		}
		return started, nil
	})
}

func (r StartRequest) check() error {
	if !r.DryRun && (r.Draft || len(r.Answers) > 0) {
		return model.Invalid("dry_run", "A real run takes the published version, and real answers.", "must be true with answers or draft")
	}
	return cmp.Or(checkName("name", r.Name), model.CheckName("parent_id", r.ParentID), model.CheckName("idempotency_key", r.IdempotencyKey),
		layer.CheckValue("input", r.Input), layer.CheckValue("parameters", Value(jsonx.Encode(r.Parameters))), layer.CheckValue("answers", Value(jsonx.Encode(r.Answers))))
}

func (h *head) checkRunnable() error {
	switch {
	case h.Version == 0:
		return model.Invalid("name", "publish_workflow makes the draft a version.", "%s has only a draft", h.Name)
	case h.Disabled:
		return model.Invalid("name", "manage_workflows enables it.", "%s is disabled", h.Name)
	}
	return nil
}

func (h *head) latest() versionKey {
	return versionKey{Name: h.Name, Number: h.Version, PublishedAt: h.PublishedAt}
}

// launch is what an execution starts from.
type launch struct {
	input      Value
	parameters map[string]Value
	triggerID  string
	// longest is how long the chain of runs that led here may be, this one included.
	longest int
}

// launch refuses before it writes. run.Chain must be that of the run which caused this one.
func (w *Workflows) launch(book *lifecycle.Book, who conductor.Identity, h *head, run *lifecycle.Run, l launch) (_ *driver, isNew bool, _ error) {
	if book.Run(run.ID) != nil {
		if _, _, err := book.Start(who, run, nil); err != nil {
			return nil, false, err
		}
		return w.drive(book, run.ID), false, nil
	}
	if err := h.checkRunnable(); err != nil {
		return nil, false, err
	}
	v := w.versions.get(book.Tx, h.latest())
	if err := w.checkPublisher(book.Tx, v); err != nil {
		return nil, false, err
	}
	if run.Chain++; run.Chain > l.longest {
		return nil, false, model.OverLimit("the chain of workflows that start one another", "runs", l.longest, "Break the loop, or raise the trigger's maxDepth.")
	}
	values, err := resolve(book.Tx, v.Graph.Parameters, l.parameters)
	if err != nil {
		return nil, false, err
	}
	run.Name, run.Kind, run.FailurePolicy = h.Name, lifecycle.KindWorkflow, lifecycle.AbortDependents
	if _, _, err := book.Start(who, run, l.input); err != nil {
		return nil, false, err
	}
	d := &driver{w: w, book: book, run: run, version: v, execution: &execution{Version: h.latest(), Parameters: values, TriggerID: l.triggerID}}
	d.Context = flow.NewContext(l.input, d.about(), values)
	d.reconcile()
	return d, true, nil
}

func (w *Workflows) walk(tx *layer.Tx, request StartRequest) (*Started, error) {
	h, err := heads.need(tx, "name", request.Name)
	if err != nil {
		return nil, err
	}
	started, graph := &Started{Status: conductor.Success, DryRun: true}, currentGraph(tx, h.Name)
	if h.Version > 0 && !request.Draft {
		started.Version, graph = h.Version, loadVersion(tx, h.Name, h.Version).Graph
	} else if verdict := w.validate(tx, graph, false); !verdict.OK {
		return nil, refuseGraph(verdict)
	}
	for key := range request.Answers {
		if id, _, _ := strings.Cut(key, "#"); graph.Step(id) == nil && graph.Step(key) == nil {
			return nil, model.Invalid("answers", "Give each answer under its step's id.", "%s is no step", model.Quoted(key))
		}
	}
	values, err := resolve(tx, graph.Parameters, request.Parameters)
	if err != nil {
		return nil, err
	}
	about := flow.Run{ID: "dry-run", Workspace: tx.Workspace.Name, Workflow: h.Name, Version: started.Version}
	started.Walk = new(graph.Walk(flow.Scope{Context: flow.NewContext(request.Input, about, values), Variables: flow.Variables(about, values)}, request.Answers))
	return started, nil
}

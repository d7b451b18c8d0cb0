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

const (
	// maxStartChain is how many workflow runs there may be in a chain in which each starts the next as its child.
	// It stops a workflow that starts itself from doing so forever.
	maxStartChain = 10
	// maxRunDeadline is the longest deadline that a caller may set for a workflow's run.
	maxRunDeadline = 366 * 24 * time.Hour
)

// StartRequest is the argument of [Workflows.Run]. Only Name, the name of the workflow, is required.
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

// Started is the reply of [Workflows.Run]. After a dry run it has no CorrelationID, and the embedded Walk gives the
// path that a run would take.
type Started struct {
	// Status is SUCCESS, or DUPLICATE if the same request had already started the run with its idempotency key.
	Status conductor.Status `json:"status"`
	// CorrelationID is the id of the run.
	CorrelationID string `json:"correlation_id,omitempty"`
	// State is the run's state, such as "queued" or "running".
	State string `json:"state,omitempty"`
	// Version is the version of the workflow that was started. It is 0 for a dry run of the draft.
	Version int64 `json:"version"`
	// StepID is the step that the run has reached. It is empty if the run is queued or has already ended.
	StepID string `json:"step_id,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
	*flow.Walk
}

// Run starts an execution of a workflow's latest version, and returns without waiting for it to end. If the workspace
// is at its cap of concurrent runs, the run is queued.
//
// With DryRun, it only simulates the workflow, using the request's Answers as the results of the steps. Nothing is
// stored and no action is called.
func (w *Workflows) Run(ctx context.Context, s *conductor.Session, request StartRequest) (*Started, error) {
	timeout, err := model.CheckSeconds("deadline_seconds", request.DeadlineSeconds, 0, maxRunDeadline)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(request.check(), w.manager.Webhooks.CheckURL("webhook_url", request.WebhookURL)); err != nil {
		return nil, err
	}
	// A read-only session may not even make a dry run. It continues to the call of write below, which refuses it.
	if request.DryRun && s.Identity().Role.Writes() {
		return read(ctx, w, s, func(tx *layer.Tx) (*Started, error) { return w.dryRun(tx, request) })
	}
	id := lifecycle.NewID(s.Identity(), "", request.IdempotencyKey)
	fingerprint := admit.Digest(jsonx.Canonical(jsonx.Encode(request)))
	return write(ctx, w, s, "start workflows", func(uow *lifecycle.UnitOfWork) (*Started, error) {
		wf, err := workflowRecords.require(uow.Tx, "name", request.Name)
		if err != nil {
			return nil, err
		}
		run := &lifecycle.Run{
			ID:          id,
			ParentID:    request.ParentID,
			Allowed:     timeout,
			WebhookURL:  request.WebhookURL,
			Fingerprint: fingerprint,
		}
		if parent := uow.Run(request.ParentID); parent != nil {
			run.Chain = parent.Chain
		}
		options := startOptions{input: request.Input, parameters: request.Parameters, maxChain: maxStartChain}
		d, isNew, err := w.startExecution(uow, s.Identity(), wf, run, options)
		if err != nil {
			return nil, lifecycle.AsKeyReuse(err, "", request.IdempotencyKey)
		}
		uow.Finalize()
		started := &Started{Status: statusFor(isNew), CorrelationID: id, State: d.run.State, Version: d.Version.Number}
		if d.Current != nil {
			started.StepID = d.Current.StepID
		}
		return started, nil
	})
}

func (r StartRequest) check() error {
	if !r.DryRun && (r.Draft || len(r.Answers) > 0) {
		return model.Invalid("dry_run", "A real run takes the published version, and real answers.",
			"must be true with answers or draft")
	}
	return cmp.Or(
		checkName("name", r.Name),
		model.CheckName("parent_id", r.ParentID),
		model.CheckName("idempotency_key", r.IdempotencyKey),
		layer.CheckValue("input", r.Input),
		layer.CheckValue("parameters", Value(jsonx.Encode(r.Parameters))),
		layer.CheckValue("answers", Value(jsonx.Encode(r.Answers))),
	)
}

func (wf *workflowRecord) checkRunnable() error {
	switch {
	case wf.Version == 0:
		return model.Invalid("name", "publish_workflow makes the draft a version.", "%s has only a draft", wf.Name)
	case wf.Disabled:
		return model.Invalid("name", "manage_workflows enables it.", "%s is disabled", wf.Name)
	}
	return nil
}

func (wf *workflowRecord) latestVersion() versionKey {
	return versionKey{Name: wf.Name, Number: wf.Version, PublishedAt: wf.PublishedAt}
}

// startOptions holds the values that a caller or a trigger supplies for a new execution of a workflow.
type startOptions struct {
	input      Value
	parameters map[string]Value
	triggerID  string
	// maxChain is how many workflow runs may have started or triggered one another in a row, counting the new run.
	maxChain int
}

// startExecution creates a run of a workflow's latest version, and enters its first step unless the run is queued. If
// the same request has already created a run with that id, it returns that run's driver and false.
//
// The caller must set run.Chain to the Chain of the run that caused this one, if any. If startExecution returns a
// refusal, it has written nothing.
func (w *Workflows) startExecution(
	uow *lifecycle.UnitOfWork, who conductor.Identity, wf *workflowRecord, run *lifecycle.Run, options startOptions,
) (_ *driver, isNew bool, _ error) {
	if uow.Run(run.ID) != nil {
		// For an id that is in use, Start creates nothing. It only checks that this request is a resend.
		if _, _, err := uow.Start(who, run, nil); err != nil {
			return nil, false, err
		}
		return w.loadDriver(uow, run.ID), false, nil
	}
	if err := wf.checkRunnable(); err != nil {
		return nil, false, err
	}
	v := w.versions.get(uow.Tx, wf.latestVersion())
	if err := w.checkPublisher(uow.Tx, v); err != nil {
		return nil, false, err
	}
	run.Chain++
	if run.Chain > options.maxChain {
		return nil, false, model.OverLimit("the chain of workflows that start one another", "runs", options.maxChain,
			"Break the loop, or raise the trigger's maxDepth.")
	}
	values, err := resolveParameters(uow.Tx, v.Graph.Parameters, options.parameters)
	if err != nil {
		return nil, false, err
	}
	run.Name, run.Kind, run.FailurePolicy = wf.Name, lifecycle.KindWorkflow, lifecycle.AbortDependents
	if _, _, err := uow.Start(who, run, options.input); err != nil {
		return nil, false, err
	}
	e := &execution{Version: wf.latestVersion(), Parameters: values, TriggerID: options.triggerID}
	d := &driver{execution: e, w: w, uow: uow, run: run, version: v}
	d.Context = flow.NewContext(options.input, d.runInfo(), values)
	d.reconcile()
	return d, true, nil
}

// dryRun simulates a workflow with the request's answers as the results of its steps. It uses the latest version,
// unless the request asks for the draft or nothing has been published.
func (w *Workflows) dryRun(tx *layer.Tx, request StartRequest) (*Started, error) {
	wf, err := workflowRecords.require(tx, "name", request.Name)
	if err != nil {
		return nil, err
	}
	started := &Started{Status: conductor.Success, DryRun: true}
	graph := draftOrLatestGraph(tx, wf.Name)
	if wf.Version > 0 && !request.Draft {
		started.Version, graph = wf.Version, loadVersion(tx, wf.Name, wf.Version).Graph
	} else if validation := w.validate(tx, graph, false); !validation.OK {
		return nil, invalidGraphError(validation)
	}
	for key := range request.Answers {
		if id, _, _ := strings.Cut(key, "#"); graph.Step(id) == nil && graph.Step(key) == nil {
			return nil, model.Invalid("answers", "Give each answer under its step's id.",
				"%s is no step", model.Quoted(key))
		}
	}
	values, err := resolveParameters(tx, graph.Parameters, request.Parameters)
	if err != nil {
		return nil, err
	}
	info := flow.Run{ID: "dry-run", Workspace: tx.Workspace.Name, Workflow: wf.Name, Version: started.Version}
	scope := flow.Scope{Context: flow.NewContext(request.Input, info, values), Variables: flow.Variables(info, values)}
	started.Walk = new(graph.Walk(scope, request.Answers))
	return started, nil
}

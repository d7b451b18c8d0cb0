package lifecycle

import (
	"cmp"
	"slices"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

const (
	// MaxDepth bounds how deep runs nest, and MaxQueued those that wait in a workspace.
	MaxDepth  = 64
	MaxQueued = 100_000
)

// Start admits a new run, which is then running, queued, or aborted by a dependency that has failed.
// If its id was started by the same request before, it returns that run and false.
func (b *Book) Start(who model.Identity, run *Run, input jsonx.Value) (_ *Run, isNew bool, _ error) {
	if earlier := b.Run(run.ID); earlier != nil {
		if earlier.Agent != who.Agent || earlier.Fingerprint != run.Fingerprint {
			return nil, false, model.Refuse(model.AlreadyExists, "Use another correlation_id or idempotency_key, or leave it out.",
				"run %s was started by another request", model.Quoted(run.ID)).With("correlation_id", run.ID)
		}
		return earlier, false, nil
	}
	parent, dependencies, err := b.relatives(run)
	if err = cmp.Or(err, b.checkUnused(run.ID)); err != nil {
		return nil, false, err
	}
	if b.Slots().Queued >= MaxQueued {
		return nil, false, model.OverLimit("the run queue", "queued runs a workspace", MaxQueued, "Wait for the queue to drain, or abort queued runs.")
	}
	b.enter(who, run, parent, input)
	for _, dependency := range dependencies {
		if b.Put(store.RunDependencies, dependency.ID, run.ID); dependency.State != model.RunCompleted {
			run.Unmet++
		}
	}
	b.place(run, parent, dependencies)
	return run, true, nil
}

func (b *Book) enter(who model.Identity, run, parent *Run, input jsonx.Value) {
	run.Agent, run.Role, run.Owner = who.Agent, who.Role.Name, who.Owner
	run.State, run.Ordinal, run.CreatedAt = model.RunQueued, b.State.NextOrdinal(), b.Now
	if parent != nil {
		run.Depth, run.FailurePolicy = parent.Depth+1, cmp.Or(run.FailurePolicy, parent.FailurePolicy)
		run.Chain = max(run.Chain, parent.Chain)
		parent.OpenChildren++
	}
	for _, ancestor := range b.Lineage(run) {
		ancestor.Descendants++
		b.Save(ancestor)
	}
	run.FailurePolicy, run.WebhookURL = cmp.Or(run.FailurePolicy, ContinueRunning), cmp.Or(run.WebhookURL, b.keeper.WebhookURL)
	b.Slots().Queued++
	b.Save(run)
	b.SetValue(run, "input", input)
}

// SetValue stores a run's "input" or "output".
func (b *Book) SetValue(run *Run, name string, value jsonx.Value) {
	if len(value) > 0 {
		b.Put(store.RunValues, run.ID, name, string(value))
	}
}

func (b *Book) place(run, parent *Run, dependencies []*Run) {
	lost := slices.IndexFunc(dependencies, func(d *Run) bool { return d.Ended() && d.State != model.RunCompleted })
	switch slots := b.Slots(); {
	case lost >= 0:
		b.Abort(run, Transition{Reason: "dependency_" + dependencies[lost].State, Cause: dependencies[lost].ID})
	case run.Unmet > 0:
		b.move(run, Transition{State: model.RunQueued, Reason: "awaiting_dependencies"})
	case parent != nil && parent.StartedAt == 0:
		b.move(run, Transition{State: model.RunQueued, Reason: "awaiting_parent", Cause: parent.ID})
	// Settle leaves no ready run beside a free slot, so unless the cap has changed this passes nobody.
	case parent != nil || slots.free() && (slots.Cap == b.slotsFound.Cap && b.freedBy == "" || slots.Queued == 1):
		b.begin(run, Transition{})
	default:
		run.Ready = true
		b.move(run, Transition{State: model.RunQueued, Reason: "at_capacity"})
	}
}

// checkUnused keeps a start from taking over a plain label, whose writers could then be shut out.
func (b *Book) checkUnused(id string) error {
	claimed := slices.ContainsFunc(b.State.Claims, func(claim *model.Claim) bool { return claim.CorrelationID == id })
	if claimed || b.State.Out.Runs[id] != nil || layer.Value[int64](b.Tx, "SELECT events FROM graph_runs WHERE workspace = $1 AND correlation_id = $2", id) > 0 {
		return model.Refuse(model.AlreadyExists, "Start the run before its first write or claim, or use another correlation_id.",
			"correlation_id %s is in use as a plain label", model.Quoted(id)).With("field", "correlation_id")
	}
	return nil
}

func (b *Book) relatives(run *Run) (parent *Run, dependencies []*Run, _ error) {
	if run.ParentID == run.ID || slices.Contains(run.DependsOn, run.ID) {
		return nil, nil, cycle(run.ID, "is the run itself")
	}
	if run.ParentID != "" {
		switch parent = b.Run(run.ParentID); {
		case parent == nil:
			return nil, nil, Unknown("parent_id", run.ParentID)
		case parent.Ended():
			return nil, nil, parent.Status().Refusal(b.Now)
		case parent.Depth+1 >= MaxDepth:
			return nil, nil, model.OverLimit("parent_id", "levels of runs", MaxDepth, "Start it under a run that is nearer the root.")
		}
	}
	dependencies = b.Runs(run.DependsOn)
	for _, id := range run.DependsOn {
		if b.runs[id] == nil {
			return nil, nil, Unknown("depends_on", id)
		}
	}
	if parent == nil {
		return nil, dependencies, nil
	}
	return parent, dependencies, b.checkAcyclic(append(b.Lineage(parent), parent), dependencies)
}

func cycle(id, how string) error {
	return model.Invalid("depends_on", "Depend on a sibling, or on a run outside this tree that does not wait for it.",
		"would make a cycle: %s %s", model.Quoted(id), how)
}

// checkAcyclic refuses a dependency that waits for one of the new run's ancestors. A run waits for its
// dependencies and its children, and a queued one also for whatever keeps its ancestors from starting.
func (b *Book) checkAcyclic(ancestors, dependencies []*Run) error {
	seen := map[*Run]bool{}
	for _, dependency := range dependencies {
		for pending := []*Run{dependency}; len(pending) > 0; pending = pending[1:] {
			run := pending[0]
			if seen[run] || run.Ended() {
				continue
			}
			if seen[run] = true; slices.Contains(ancestors, run) {
				return cycle(dependency.ID, "is, or waits for, the new run's ancestor "+model.Quoted(run.ID))
			}
			pending = append(pending, b.OpenChildren(run)...)
			for blocked := run; blocked != nil && blocked.StartedAt == 0; blocked = b.Run(blocked.ParentID) {
				pending = append(pending, b.Runs(blocked.DependsOn)...)
			}
		}
	}
	return nil
}

// historyKept bounds a workflow's turns between running and waiting. The first and the latest stay.
const historyKept = 20

func (b *Book) move(run *Run, to Transition) {
	to.At = b.Now.Time()
	if run.State, run.History = to.State, append(run.History, to); len(run.History) > historyKept {
		run.History = slices.Delete(run.History, historyKept/2, historyKept/2+1)
	}
	b.Save(run)
}

// SetWaiting moves an active run between running and waiting.
func (b *Book) SetWaiting(run *Run, waiting bool, reason string) {
	if waiting && run.State == model.RunRunning {
		b.move(run, Transition{State: model.RunWaiting, Reason: reason})
	} else if !waiting && run.State == model.RunWaiting {
		b.move(run, Transition{State: model.RunRunning, Reason: reason})
	}
}

func (b *Book) begin(run *Run, why Transition) {
	waited := len(run.History) > 0 || why.Reason != ""
	why.State, run.StartedAt, run.Ready = model.RunRunning, b.Now, false
	b.move(run, why)
	if b.Slots().Queued--; run.ParentID == "" {
		b.Slots().Active++
	}
	if run.Allowed > 0 {
		run.DeadlineAt = b.Now.Add(run.Allowed)
	}
	if run.DeadlineAt != 0 {
		b.SetAlarm(DeadlineAlarm, run.ID, run.DeadlineAt)
	}
	if !waited {
		return // it has no children yet, and whoever starts a workflow takes its first step
	}
	if run.Kind == KindWorkflow {
		b.SetAlarm(WorkflowAlarm, run.ID, b.Now)
	}
	for _, child := range b.OpenChildren(run) {
		b.release(child, Transition{Reason: "parent_started", Cause: run.ID})
	}
}

// release starts a queued run, or puts it in line for a slot, once nothing else holds it back.
func (b *Book) release(run *Run, why Transition) {
	switch parent := b.Run(run.ParentID); {
	case run.State != model.RunQueued || run.Unmet > 0:
	case parent == nil:
		run.Ready = true
		b.move(run, Transition{State: model.RunQueued, Reason: "at_capacity", Cause: why.Cause})
	case parent.StartedAt != 0:
		b.begin(run, why)
	}
}

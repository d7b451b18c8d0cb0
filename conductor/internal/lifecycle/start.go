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
	// MaxDepth is how many levels a tree of runs may have.
	MaxDepth = 64
	// MaxQueued is how many runs may be queued in a workspace.
	MaxQueued = 100_000
	// maxHistory is how many transitions a run keeps. A workflow can go between running and waiting many times.
	maxHistory = 20
)

// Start creates a run. Afterwards the run is running, queued, or aborted because a dependency has failed or was
// aborted. If the same request has already created a run with this id, Start returns that run and false.
func (u *UnitOfWork) Start(who model.Identity, run *Run, input jsonx.Value) (_ *Run, isNew bool, _ error) {
	if earlier := u.Run(run.ID); earlier != nil {
		if earlier.Agent != who.Agent || earlier.Fingerprint != run.Fingerprint {
			const hint = "Use another correlation_id or idempotency_key, or leave it out."
			return nil, false, model.Refuse(model.AlreadyExists, hint,
				"run %s was started by another request", model.Quoted(run.ID)).With("correlation_id", run.ID)
		}
		return earlier, false, nil
	}
	parent, dependencies, err := u.loadRelatives(run)
	if err != nil {
		return nil, false, err
	}
	if err := u.checkUnused(run.ID); err != nil {
		return nil, false, err
	}
	if u.Slots().Queued >= MaxQueued {
		return nil, false, model.OverLimit("the run queue", "queued runs a workspace", MaxQueued,
			"Wait for the queue to drain, or abort queued runs.")
	}
	u.create(who, run, parent, input)
	for _, dependency := range dependencies {
		u.Put(store.RunDependencies, dependency.ID, run.ID)
		if dependency.State != model.RunCompleted {
			run.Unmet++
		}
	}
	u.setInitialState(run, parent, dependencies)
	return run, true, nil
}

// create fills in a new run, saves it as queued, and adds it to the counts of its ancestors and its workspace.
func (u *UnitOfWork) create(who model.Identity, run, parent *Run, input jsonx.Value) {
	run.Agent, run.Role, run.Owner = who.Agent, who.Role.Name, who.Owner
	run.State, run.Ordinal, run.CreatedAt = model.RunQueued, u.State.NextOrdinal(), u.Now
	if parent != nil {
		run.Depth = parent.Depth + 1
		run.FailurePolicy = cmp.Or(run.FailurePolicy, parent.FailurePolicy)
		run.Chain = max(run.Chain, parent.Chain)
		parent.OpenChildren++
	}
	for _, ancestor := range u.Ancestors(run) {
		ancestor.Descendants++
		u.Save(ancestor)
	}
	run.FailurePolicy = cmp.Or(run.FailurePolicy, ContinueRunning)
	run.WebhookURL = cmp.Or(run.WebhookURL, u.manager.WebhookURL)
	u.Slots().Queued++
	u.Save(run)
	u.SetValue(run, "input", input)
}

// SetValue stores a run's "input" or "output", unless the value is empty.
func (u *UnitOfWork) SetValue(run *Run, name string, value jsonx.Value) {
	if len(value) > 0 {
		u.Put(store.RunValues, run.ID, name, string(value))
	}
}

// setInitialState starts a new run, aborts it, or records why it stays queued.
func (u *UnitOfWork) setInitialState(run, parent *Run, dependencies []*Run) {
	failed := slices.IndexFunc(dependencies, func(d *Run) bool { return d.Ended() && d.State != model.RunCompleted })
	switch {
	case failed >= 0:
		u.Abort(run, Transition{Reason: "dependency_" + dependencies[failed].State, Cause: dependencies[failed].ID})
	case run.Unmet > 0:
		u.transition(run, Transition{State: model.RunQueued, Reason: "awaiting_dependencies"})
	case parent != nil && parent.StartedAt == 0:
		u.transition(run, Transition{State: model.RunQueued, Reason: "awaiting_parent", Cause: parent.ID})
	case parent != nil || u.canSkipQueue():
		u.begin(run, Transition{})
	default:
		run.Ready = true
		u.transition(run, Transition{State: model.RunQueued, Reason: "at_capacity"})
	}
}

// canSkipQueue reports whether a new root run can take a slot at once without overtaking a ready run.
//
// Finalize never leaves a ready run queued while a slot is free. A ready run can therefore be waiting for the free
// slot only if this unit of work freed a slot or changed the cap, and the new run is not the only queued one.
func (u *UnitOfWork) canSkipQueue() bool {
	slots := u.Slots()
	unchanged := slots.Cap == u.storedSlots.Cap && u.slotFreedBy == ""
	return slots.hasFree() && (unchanged || slots.Queued == 1)
}

// checkUnused refuses an id that claims or writes already use as a plain label. Starting a run with that id would
// let its starter block those writers, because a queued or ended run accepts no writes.
func (u *UnitOfWork) checkUnused(id string) error {
	const countEvents = "SELECT events FROM graph_runs WHERE workspace = $1 AND correlation_id = $2"
	claimed := slices.ContainsFunc(u.State.Claims, func(claim *model.Claim) bool { return claim.CorrelationID == id })
	if claimed || u.State.Out.Runs[id] != nil || layer.Value[int64](u.Tx, countEvents, id) > 0 {
		const hint = "Start the run before its first write or claim, or use another correlation_id."
		return model.Refuse(model.AlreadyExists, hint,
			"correlation_id %s is in use as a plain label", model.Quoted(id)).With("field", "correlation_id")
	}
	return nil
}

// loadRelatives loads and validates the parent and the dependencies of a new run.
func (u *UnitOfWork) loadRelatives(run *Run) (parent *Run, dependencies []*Run, _ error) {
	if run.ParentID == run.ID || slices.Contains(run.DependsOn, run.ID) {
		return nil, nil, cycleError(run.ID, "is the run itself")
	}
	if run.ParentID != "" {
		parent = u.Run(run.ParentID)
		switch {
		case parent == nil:
			return nil, nil, UnknownRun("parent_id", run.ParentID)
		case parent.Ended():
			return nil, nil, parent.Status().Refusal(u.Now)
		case parent.Depth+1 >= MaxDepth:
			return nil, nil, model.OverLimit("parent_id", "levels of runs", MaxDepth,
				"Start it under a run that is nearer the root.")
		}
	}
	dependencies = u.Runs(run.DependsOn)
	for _, id := range run.DependsOn {
		if u.runs[id] == nil {
			return nil, nil, UnknownRun("depends_on", id)
		}
	}
	if parent == nil {
		return nil, dependencies, nil
	}
	return parent, dependencies, u.checkAcyclic(append(u.Ancestors(parent), parent), dependencies)
}

func cycleError(id, how string) error {
	return model.Invalid("depends_on", "Depend on a sibling, or on a run outside this tree that does not wait for it.",
		"would make a cycle: %s %s", model.Quoted(id), how)
}

// checkAcyclic refuses a dependency that is, or waits for, one of the new run's ancestors. A run waits for its
// dependencies and its children. A queued run also waits for the dependencies of its queued ancestors.
func (u *UnitOfWork) checkAcyclic(ancestors, dependencies []*Run) error {
	seen := map[*Run]bool{}
	for _, dependency := range dependencies {
		pending := []*Run{dependency}
		for len(pending) > 0 {
			run := pending[0]
			pending = pending[1:]
			if seen[run] || run.Ended() {
				continue
			}
			seen[run] = true
			if slices.Contains(ancestors, run) {
				return cycleError(dependency.ID, "is, or waits for, the new run's ancestor "+model.Quoted(run.ID))
			}
			pending = append(pending, u.OpenChildren(run)...)
			for queued := run; queued != nil && queued.StartedAt == 0; queued = u.Run(queued.ParentID) {
				pending = append(pending, u.Runs(queued.DependsOn)...)
			}
		}
	}
	return nil
}

// transition sets a run's state and appends to its history. A full history loses an entry from the middle, so that
// the first and the latest entries remain.
func (u *UnitOfWork) transition(run *Run, to Transition) {
	to.At = u.Now.Time()
	run.State = to.State
	run.History = append(run.History, to)
	if len(run.History) > maxHistory {
		run.History = slices.Delete(run.History, maxHistory/2, maxHistory/2+1)
	}
	u.Save(run)
}

// SetWaiting moves an active run between the running and waiting states.
func (u *UnitOfWork) SetWaiting(run *Run, waiting bool, reason string) {
	if waiting && run.State == model.RunRunning {
		u.transition(run, Transition{State: model.RunWaiting, Reason: reason})
	} else if !waiting && run.State == model.RunWaiting {
		u.transition(run, Transition{State: model.RunRunning, Reason: reason})
	}
}

// begin moves a queued run to running, starts its deadline, and unblocks the children that were waiting for it.
func (u *UnitOfWork) begin(run *Run, why Transition) {
	wasQueued := len(run.History) > 0 || why.Reason != ""
	why.State = model.RunRunning
	run.StartedAt, run.Ready = u.Now, false
	u.transition(run, why)
	slots := u.Slots()
	slots.Queued--
	if run.ParentID == "" {
		slots.Active++
	}
	if run.Allowed > 0 {
		run.DeadlineAt = u.Now.Add(run.Allowed)
	}
	if run.DeadlineAt != 0 {
		u.SetAlarm(DeadlineAlarm, run.ID, run.DeadlineAt)
	}
	if !wasQueued {
		// A run that starts at once has no children yet. If it is a workflow, the caller enters the first step.
		return
	}
	if run.Kind == KindWorkflow {
		u.SetAlarm(WorkflowAlarm, run.ID, u.Now)
	}
	for _, child := range u.OpenChildren(run) {
		u.unblock(child, Transition{Reason: "parent_started", Cause: run.ID})
	}
}

// unblock advances a queued run whose dependencies have all completed. A root run becomes ready for a slot, and a
// child starts if its parent has started. It does nothing to any other run.
func (u *UnitOfWork) unblock(run *Run, why Transition) {
	parent := u.Run(run.ParentID)
	if run.State != model.RunQueued || run.Unmet > 0 {
		return
	}
	if parent == nil {
		run.Ready = true
		u.transition(run, Transition{State: model.RunQueued, Reason: "at_capacity", Cause: why.Cause})
	} else if parent.StartedAt != 0 {
		u.begin(run, why)
	}
}

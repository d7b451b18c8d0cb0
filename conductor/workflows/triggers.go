package workflows

import (
	"cmp"
	"slices"
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// These are the kinds of trigger that start a workflow automatically.
const (
	cronTrigger  = "cron"
	graphTrigger = "graph"
	eventTrigger = "event"
)

const (
	// cronAlarm is the kind of alarm that fires a cron trigger at its next scheduled time. The alarm's subject is
	// the workflow's name and the trigger's id, separated by a space.
	cronAlarm = "cron"
	// defaultMaxTriggerChain is how many workflow runs there may be in a chain in which each triggers the next,
	// unless the trigger sets its own maxDepth. It stops workflows from triggering one another forever.
	defaultMaxTriggerChain = 3
)

// hasKind reports whether a trigger is of the given kind. A "webhook" trigger counts as an event trigger.
func hasKind(t flow.Trigger, kind string) bool {
	return t.Kind == kind || kind == eventTrigger && t.Kind == "webhook"
}

// activeTriggers returns the workflow's triggers of one kind. It returns none if the workflow is disabled.
func (wf *workflowRecord) activeTriggers(kind string) []flow.Trigger {
	return slices.DeleteFunc(slices.Clone(wf.Triggers), func(t flow.Trigger) bool {
		return wf.Disabled || !hasKind(t, kind)
	})
}

// saveWithTriggers stores after, the changed record of a workflow, and brings its cron alarms and the workspace's
// cursor for graph triggers in line with it. It leaves alone the triggers that are the same as in before, so that
// publishing a new version does not make them miss a scheduled time or a graph change.
func saveWithTriggers(tx *layer.Tx, before, after *workflowRecord) {
	contains := func(triggers []flow.Trigger, wanted flow.Trigger) bool {
		encoded := jsonx.Encode(wanted)
		return slices.ContainsFunc(triggers, func(t flow.Trigger) bool { return jsonx.Encode(t) == encoded })
	}
	oldCron, newCron := before.activeTriggers(cronTrigger), after.activeTriggers(cronTrigger)
	for _, trigger := range oldCron {
		if !contains(newCron, trigger) {
			tx.ClearAlarm(cronAlarm, cronSubject(after, trigger))
		}
	}
	for _, trigger := range newCron {
		if !contains(oldCron, trigger) {
			scheduleCron(tx, after, trigger)
		}
	}
	if jsonx.Encode(before.activeTriggers(graphTrigger)) == jsonx.Encode(after.activeTriggers(graphTrigger)) {
		workflowRecords.put(tx, after.Name, after)
		return
	}
	after.Since = tx.State.Workspace.Seq
	workflowRecords.put(tx, after.Name, after)
	syncTriggerCursor(tx)
}

func cronSubject(wf *workflowRecord, trigger flow.Trigger) string { return wf.Name + " " + trigger.ID }

// scheduleCron sets a cron trigger's alarm to the first time after now that matches its schedule, if there is one.
func scheduleCron(tx *layer.Tx, wf *workflowRecord, trigger flow.Trigger) {
	if next := trigger.NextTick(tx.Now.Time()); !next.IsZero() {
		tx.SetAlarm(cronAlarm, cronSubject(wf, trigger), model.Micros(next.UnixMicro()))
	}
}

// handleCronAlarm starts a run for a cron trigger that is due, and sets the alarm for the trigger's next time. Both
// happen in one transaction, so each scheduled time starts at most one run across all servers. If several times
// passed while no server was running, only one run is started for all of them.
func (w *Workflows) handleCronAlarm(uow *lifecycle.UnitOfWork, subject string) {
	name, triggerID, _ := strings.Cut(subject, " ")
	wf := workflowRecords.get(uow.Tx, name)
	if wf == nil {
		return
	}
	for _, trigger := range wf.activeTriggers(cronTrigger) {
		if trigger.ID != triggerID {
			continue
		}
		scheduleCron(uow.Tx, wf, trigger)
		input := Value(jsonx.Encode(map[string]any{"fired_at": uow.Now.Time()}))
		if trigger.Filter.Holds(input, input) {
			// The error can be ignored, because fireTrigger records it in the workflow's Skipped.
			_, _, _ = w.fireTrigger(uow, wf, trigger, triggerEvent{input: input})
		}
	}
}

// triggerEvent is an occurrence that can fire a trigger: a scheduled time, a graph change or an emitted event.
type triggerEvent struct {
	// input is the value that a trigger's filter tests. It also becomes the input of the triggered run.
	input Value
	// correlationID names the run or label under which the graph was changed or the event was emitted, if any. It
	// is used to count how many workflows have triggered one another in a row.
	correlationID string
	// key is derived from the idempotency key of an emitted event. If it is set, repeating the event starts no
	// further runs.
	key string
}

// keyedRunID derives the id of the run that the event starts through a trigger from the event's key, so that a
// repeated event finds the existing run. It returns "" if the event has no key.
func (e triggerEvent) keyedRunID(wf *workflowRecord, trigger flow.Trigger) string {
	if e.key == "" {
		return ""
	}
	return "run_" + admit.Digest(e.key, wf.Name, trigger.ID)[:20]
}

// fireTrigger starts a run of a workflow for an event, in the name of the workflow's publisher. If the event's key
// has already started a run, it returns that run's id and false. If the run is refused, it records the refusal in
// the workflow's Skipped and also returns it.
func (w *Workflows) fireTrigger(
	uow *lifecycle.UnitOfWork, wf *workflowRecord, trigger flow.Trigger, event triggerEvent,
) (runID string, isNew bool, _ error) {
	publisher := w.versions.get(uow.Tx, wf.latestVersion()).Publisher
	keyedID := event.keyedRunID(wf, trigger)
	if earlier := uow.Run(keyedID); earlier != nil {
		return earlier.ID, false, nil
	}
	run := &lifecycle.Run{ID: lifecycle.NewID(publisher, keyedID, "")}
	// Continue the chain of the run that caused the event. A flow's message that a step sent without waiting has
	// the correlation id RUN/STEP/VISIT, so also look for a run under the part before the first slash.
	senderID, _, _ := strings.Cut(event.correlationID, "/")
	if origin := cmp.Or(uow.Run(event.correlationID), uow.Run(senderID)); origin != nil {
		run.Chain = origin.Chain
	}
	_, _, err := w.startExecution(uow, publisher, wf, run, startOptions{
		input:     event.input,
		triggerID: trigger.ID,
		maxChain:  cmp.Or(trigger.MaxDepth, defaultMaxTriggerChain),
	})
	if err != nil {
		count := cmp.Or(wf.Skipped, &Skipped{}).Count
		wf.Skipped = &Skipped{Count: count + 1, LastAt: uow.Now.Time(), LastReason: err.Error()}
		workflowRecords.put(uow.Tx, wf.Name, wf)
	}
	return run.ID, true, err
}

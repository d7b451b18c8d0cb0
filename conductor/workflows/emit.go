package workflows

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// EmitRequest is the argument of [Workflows.Emit]. Only EventID, the name of a declared [EventType], is required.
type EmitRequest struct {
	EventID        string `json:"event_id" jsonschema_description:"A declared event's name, as triggers give it in eventId."`
	Payload        Value  `json:"payload,omitempty" jsonschema_description:"Filters see it as ctx, and it is each run's input."`
	CorrelationID  string `json:"correlation_id,omitempty" jsonschema_description:"The run that you are working for, if any."`
	IdempotencyKey string `json:"idempotency_key,omitempty" jsonschema_description:"A resend with the same key starts no workflow twice."`
}

// Emitted is the reply of [Workflows.Emit].
type Emitted struct {
	// Status is SUCCESS, or DUPLICATE if all the runs had already been started with the same idempotency key.
	Status conductor.Status `json:"status"`
	// Runs has one entry for each trigger that the event matched.
	Runs []Triggered `json:"runs"`
}

// Triggered reports what happened for one trigger that an emitted event matched.
type Triggered struct {
	Workflow  string `json:"workflow"`
	TriggerID string `json:"trigger_id"`
	// CorrelationID is the id of the run that the trigger started. It is empty if the run was refused.
	CorrelationID string `json:"correlation_id,omitempty"`
	// Skipped says why the trigger's run was refused. It is empty if the run was started.
	Skipped string `json:"skipped,omitempty"`
}

// Emit reports that an event has happened, and starts a run for each trigger of an enabled workflow that matches it.
// The event must have been declared with [Workflows.Manage]. If one of the runs is refused, the others still start.
func (w *Workflows) Emit(ctx context.Context, s *conductor.Session, request EmitRequest) (*Emitted, error) {
	if err := cmp.Or(
		model.CheckName("event_id", request.EventID),
		layer.CheckValue("payload", request.Payload),
		model.CheckName("correlation_id", request.CorrelationID),
		model.CheckName("idempotency_key", request.IdempotencyKey),
	); err != nil {
		return nil, err
	}
	event := triggerEvent{input: Value(cmp.Or(string(request.Payload), "{}")), correlationID: request.CorrelationID}
	if request.IdempotencyKey != "" {
		event.key = admit.Digest(s.Identity().Agent, request.EventID, request.IdempotencyKey)
	}
	return write(ctx, w, s, "emit events", func(uow *lifecycle.UnitOfWork) (*Emitted, error) {
		if err := checkEmit(uow.Tx, s.Identity(), request.EventID, event.input); err != nil {
			return nil, err
		}
		matches, err := matchEventTriggers(uow, request, event)
		if err != nil {
			return nil, err
		}
		reply, duplicates := &Emitted{Runs: []Triggered{}}, 0
		for _, match := range matches {
			id, isNew, err := w.fireTrigger(uow, match.workflow, match.trigger, event)
			triggered := Triggered{Workflow: match.workflow.Name, TriggerID: match.trigger.ID, CorrelationID: id}
			if err != nil {
				triggered.CorrelationID, triggered.Skipped = "", err.Error()
			} else if !isNew {
				duplicates++
			}
			reply.Runs = append(reply.Runs, triggered)
		}
		reply.Status = statusFor(duplicates == 0 || duplicates < len(reply.Runs))
		return reply, nil
	})
}

// triggerMatch is a trigger that an emitted event matches, together with the workflow that it belongs to.
type triggerMatch struct {
	workflow *workflowRecord
	trigger  flow.Trigger
}

// matchEventTriggers returns the active triggers that listen for an emitted event and whose filters accept its
// payload. It returns a refusal if the event's idempotency key has already started a run with a different payload.
func matchEventTriggers(uow *lifecycle.UnitOfWork, request EmitRequest, event triggerEvent) ([]triggerMatch, error) {
	var matches []triggerMatch
	for _, wf := range workflowRecords.all(uow.Tx) {
		for _, trigger := range wf.activeTriggers(eventTrigger) {
			if trigger.EventID != request.EventID {
				continue
			}
			if earlier := uow.Run(event.keyedRunID(wf, trigger)); earlier != nil {
				earlierPayload := lifecycle.Value(uow.Tx, earlier.ID, "input")
				if !jsonx.Equal(string(earlierPayload), string(event.input)) {
					return nil, keyReusedError(request.IdempotencyKey, "payload")
				}
			}
			if trigger.Filter.Holds(event.input, event.input) {
				matches = append(matches, triggerMatch{wf, trigger})
			}
		}
	}
	return matches, nil
}

// checkEmit returns a refusal unless the named event has been declared, who is allowed to emit it, and the payload
// matches the event's schema.
func checkEmit(tx *layer.Tx, who conductor.Identity, name string, payload Value) error {
	declared, err := eventTypes.require(tx, "event_id", name)
	if refusal, unknown := errors.AsType[*model.Error](err); unknown {
		refusal.Hint += " An editor declares one with manage_workflows."
		return refusal
	}
	if len(declared.Emitters) > 0 && !slices.Contains(declared.Emitters, who.Agent) {
		return model.Denied(who, "emit "+name+", since it is not among that event's emitters")
	}
	return admit.CheckAgainst("payload", declared.Schema, payload)
}

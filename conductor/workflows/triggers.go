package workflows

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

const (
	cronKind, graphKind = "cron", "graph"
	// cronAlarm's subject is a workflow's name, a space, and a trigger's id.
	cronAlarm = "cron"
	// defaultChain is how many runs may trigger one another in a row, unless the trigger says otherwise.
	defaultChain = 3
)

func isEvent(t flow.Trigger) bool { return t.Kind == "event" || t.Kind == "webhook" }

// armed returns the triggers of a kind that can fire.
func (h *head) armed(kind string) []flow.Trigger {
	return slices.DeleteFunc(slices.Clone(h.Triggers), func(t flow.Trigger) bool {
		return h.Disabled || t.Kind != kind && (kind != "event" || !isEvent(t))
	})
}

// rearm stores a changed workflow with its schedules and its place in the journal. A trigger that
// is as it was keeps both, so that publishing loses no tick and no event.
func rearm(tx *layer.Tx, before, after *head) {
	has := func(triggers []flow.Trigger, wanted flow.Trigger) bool {
		return slices.ContainsFunc(triggers, func(t flow.Trigger) bool { return jsonx.Encode(t) == jsonx.Encode(wanted) })
	}
	was, is := before.armed(cronKind), after.armed(cronKind)
	for _, trigger := range was {
		if !has(is, trigger) {
			tx.ClearAlarm(cronAlarm, after.Name+" "+trigger.ID)
		}
	}
	for _, trigger := range is {
		if !has(was, trigger) {
			schedule(tx, after, trigger)
		}
	}
	changed := jsonx.Encode(before.armed(graphKind)) != jsonx.Encode(after.armed(graphKind))
	if changed {
		after.Since = tx.State.Workspace.Seq
	}
	if heads.put(tx, after.Name, after); changed {
		placeCursor(tx)
	}
}

func schedule(tx *layer.Tx, h *head, trigger flow.Trigger) {
	if next := trigger.NextTick(tx.Now.Time()); !next.IsZero() {
		tx.SetAlarm(cronAlarm, h.Name+" "+trigger.ID, model.Micros(next.UnixMicro()))
	}
}

// tick starts a run in the transaction that moves the alarm on, so a tick happens once. Those that
// passed while no server was up become one.
func (w *Workflows) tick(book *lifecycle.Book, subject string) func(context.Context) {
	name, triggerID, _ := strings.Cut(subject, " ")
	h := cmp.Or(heads.get(book.Tx, name), &head{})
	for _, trigger := range h.armed(cronKind) {
		if trigger.ID != triggerID {
			continue
		}
		schedule(book.Tx, h, trigger)
		if input := Value(jsonx.Encode(map[string]any{"fired_at": book.Now.Time()})); trigger.Filter.Holds(input, input) {
			_, _, _ = w.fire(book, h, trigger, cause{input: input}) // the workflow counts a refusal
		}
	}
	return nil
}

// cause is what a trigger fires on.
type cause struct {
	input Value
	// runID is the run that it came from, if any. key makes a repeat of it start nothing.
	runID, key string
}

// keyedID is the one run that a cause with a key can start by a trigger.
func (c cause) keyedID(h *head, trigger flow.Trigger) string {
	if c.key == "" {
		return ""
	}
	return "run_" + admit.Digest(c.key, h.Name, trigger.ID)[:20]
}

// fire starts a run as the workflow's publisher, or counts why not.
func (w *Workflows) fire(book *lifecycle.Book, h *head, trigger flow.Trigger, c cause) (runID string, isNew bool, _ error) {
	publisher := w.versions.get(book.Tx, h.latest()).Publisher
	if earlier := book.Run(c.keyedID(h, trigger)); earlier != nil {
		return earlier.ID, false, nil
	}
	run := &lifecycle.Run{ID: lifecycle.NewID(publisher, c.keyedID(h, trigger), "")}
	sender, _, _ := strings.Cut(c.runID, "/") // a message that a step sent has the label RUN/STEP/VISIT
	if origin := cmp.Or(book.Run(c.runID), book.Run(sender)); origin != nil {
		run.Chain = origin.Chain
	}
	_, _, err := w.launch(book, publisher, h, run, launch{input: c.input, triggerID: trigger.ID, longest: cmp.Or(trigger.MaxDepth, defaultChain)})
	if err != nil {
		h.Skipped = &Skipped{cmp.Or(h.Skipped, &Skipped{}).Count + 1, book.Now.Time(), err.Error()}
		heads.put(book.Tx, h.Name, h)
	}
	return run.ID, true, err
}

// EmitRequest tells of something that happened outside.
type EmitRequest struct {
	EventID        string `json:"event_id" jsonschema_description:"A declared event's name, as triggers give it in eventId."`
	Payload        Value  `json:"payload,omitempty" jsonschema_description:"Filters see it as ctx, and it is each run's input."`
	CorrelationID  string `json:"correlation_id,omitempty" jsonschema_description:"The run that you are working for, if any."`
	IdempotencyKey string `json:"idempotency_key,omitempty" jsonschema_description:"A resend with the same key starts no workflow twice."`
}

// Emitted lists the workflows that an event matched.
type Emitted struct {
	// Status is DUPLICATE if each of them had been started under the same key.
	Status conductor.Status `json:"status"`
	Runs   []Triggered      `json:"runs"`
}

// Triggered has the run that a trigger started, or why it started none.
type Triggered struct {
	Workflow      string `json:"workflow"`
	TriggerID     string `json:"trigger_id"`
	CorrelationID string `json:"correlation_id,omitempty"`
	Skipped       string `json:"skipped,omitempty"`
}

// Emit starts the workflows whose triggers match a declared event.
func (w *Workflows) Emit(ctx context.Context, s *conductor.Session, request EmitRequest) (*Emitted, error) {
	err := cmp.Or(model.CheckName("event_id", request.EventID), layer.CheckValue("payload", request.Payload),
		model.CheckName("correlation_id", request.CorrelationID), model.CheckName("idempotency_key", request.IdempotencyKey))
	if err != nil {
		return nil, err
	}
	c := cause{input: Value(cmp.Or(string(request.Payload), "{}")), runID: request.CorrelationID}
	if request.IdempotencyKey != "" {
		c.key = admit.Digest(s.Identity().Agent, request.EventID, request.IdempotencyKey)
	}
	return write(ctx, w, s, "emit events", func(book *lifecycle.Book) (*Emitted, error) {
		if err := mayEmit(book.Tx, s.Identity(), request.EventID, c.input); err != nil {
			return nil, err
		}
		matches, err := c.listeners(book, request)
		if err != nil {
			return nil, err
		}
		reply, repeats := &Emitted{Runs: []Triggered{}}, 0
		for _, match := range matches {
			id, isNew, err := w.fire(book, match.head, match.trigger, c)
			started := Triggered{Workflow: match.head.Name, TriggerID: match.trigger.ID, CorrelationID: id}
			if err != nil {
				started.CorrelationID, started.Skipped = "", err.Error()
			} else if !isNew {
				repeats++
			}
			reply.Runs = append(reply.Runs, started)
		}
		reply.Status = statusFor(repeats == 0 || repeats < len(reply.Runs))
		return reply, nil
	})
}

type listener struct {
	head    *head
	trigger flow.Trigger
}

// listeners returns the triggers that an event matches, unless its key has started a run on another payload.
func (c cause) listeners(book *lifecycle.Book, request EmitRequest) (matches []listener, _ error) {
	for _, h := range heads.all(book.Tx) {
		for _, trigger := range h.armed("event") {
			if trigger.EventID != request.EventID {
				continue
			}
			if earlier := book.Run(c.keyedID(h, trigger)); earlier != nil && !jsonx.Equal(string(lifecycle.Value(book.Tx, earlier.ID, "input")), string(c.input)) {
				return nil, keyReused(request.IdempotencyKey, "payload")
			}
			if trigger.Filter.Holds(c.input, c.input) {
				matches = append(matches, listener{h, trigger})
			}
		}
	}
	return matches, nil
}

func mayEmit(tx *layer.Tx, who conductor.Identity, name string, payload Value) error {
	declared, err := eventTypes.need(tx, "event_id", name)
	if refusal, unknown := errors.AsType[*model.Error](err); unknown {
		refusal.Hint += " An editor declares one with manage_workflows."
		return refusal
	}
	if len(declared.Emitters) > 0 && !slices.Contains(declared.Emitters, who.Agent) {
		return model.Denied(who, "emit "+name+", since it is not among that event's emitters")
	}
	return admit.CheckAgainst("payload", declared.Schema, payload)
}

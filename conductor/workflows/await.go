package workflows

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/flow"
)

const (
	// awaitOpen is the State of an await that can still be answered.
	awaitOpen = "open"
	// maxAwaitMessageBytes is the length at which an await's message is cut, to keep lists of awaits small.
	maxAwaitMessageBytes = 16 << 10
)

// Await is a question that a workflow's human step puts to one or more people. The run waits until the question is
// answered or its deadline passes.
type Await struct {
	AwaitID string `json:"await_id"`
	// CorrelationID is the id of the run that is waiting.
	CorrelationID string `json:"correlation_id"`
	Workflow      string `json:"workflow"`
	StepID        string `json:"step_id"`
	// Principal says who may answer: either one user, or the holders of a [Role].
	Principal flow.Principal `json:"principal"`
	// Channel is the step's hint for how to reach the people. The server only passes it on.
	Channel string `json:"channel,omitempty"`
	// Message is the question. It can contain text from users and agents, so treat it as untrusted.
	Message string `json:"message"`
	// Unfilled lists the placeholders in the step's templates that had no value. If there are any, the message may
	// be incomplete or misleading.
	Unfilled []string `json:"unfilled,omitempty"`
	// Quorum is "any" if one approval is enough, or "all" if everyone who may answer must approve.
	Quorum string `json:"quorum"`
	// ResponseSchema, if set, is the JSON Schema that the Response in an answer must match.
	ResponseSchema Value `json:"response_schema,omitempty"`
	// State is "open" until the step ends. After that it is the step's verdict, such as "approved" or "timed_out".
	State      string    `json:"state"`
	OpenedAt   time.Time `json:"opened_at"`
	DeadlineAt time.Time `json:"deadline_at"`
	// Responses holds the latest answer of each person who has answered.
	Responses []Response `json:"responses"`
}

// Response is one person's answer to an [Await].
type Response struct {
	// AgentID is the agent name under which the person answered.
	AgentID  string `json:"agent_id"`
	Approved bool   `json:"approved"`
	Note     string `json:"note,omitempty"`
	// Response is the additional data that the await's ResponseSchema asks for.
	Response Value     `json:"response,omitempty"`
	At       time.Time `json:"at"`
}

// storedAwait is an Await as it is stored in JSON, with the fields that callers do not see.
type storedAwait struct {
	Await
	// Ordinal sorts a workspace's awaits in the order in which they were opened.
	Ordinal int64 `json:"ordinal"`
	// Step is the Step.Number of the visit that opened the await.
	Step int64 `json:"step"`
}

const selectAwaits = "SELECT record FROM human_awaits WHERE workspace = $1"

func loadAwait(tx *layer.Tx, id string) *storedAwait {
	return layer.Record[storedAwait](tx, selectAwaits+" AND await_id = $2", id)
}

// principalKey returns the value of the human_awaits.principal column for a user or a role, such as "role:reviewers".
func principalKey(kind, ref string) string { return kind + ":" + ref }

// save stores the await. A closed await is stored with an empty principal column, so that queries by principal find
// only open awaits.
func (a *storedAwait) save(tx *layer.Tx) {
	principal := ""
	if a.State == awaitOpen {
		principal = principalKey(a.Principal.Kind, a.Principal.Ref)
	}
	tx.Put(store.HumanAwaits, a.AwaitID, a.State == awaitOpen, principal, a.Ordinal, a)
}

func (a *storedAwait) close(tx *layer.Tx, verdict string) {
	a.State = verdict
	a.save(tx)
}

// holders returns the names of the people who may answer the await at present. A role's holders are read from the
// store on every call, so a change to the role also applies to awaits that are already open.
func (a *storedAwait) holders(tx *layer.Tx) []string {
	if a.Principal.Kind == "role" {
		if role := roles.get(tx, a.Principal.Ref); role != nil {
			return role.Holders
		}
	} else if a.Principal.Ref != "" {
		return []string{a.Principal.Ref}
	}
	return []string{}
}

// tally returns the answers that the given holders have sent, and the names of the holders who have not answered.
// An answer from someone who no longer holds the role is not counted.
func (a *storedAwait) tally(holders []string) (counted []Response, waitingFor []string) {
	counted = slices.DeleteFunc(slices.Clone(a.Responses), func(r Response) bool {
		return !slices.Contains(holders, r.AgentID)
	})
	waitingFor = slices.DeleteFunc(slices.Clone(holders), func(holder string) bool {
		return slices.ContainsFunc(counted, func(r Response) bool { return r.AgentID == holder })
	})
	return counted, waitingFor
}

// openAwait creates the await for a human step that the run has just entered. If nobody is able to answer it, the
// step fails at once.
func (d *driver) openAwait(step *flow.Step) {
	scope, human := d.scope(), step.Human
	principal := flow.Principal{Kind: human.Principal.Kind, Ref: scope.Text(human.Principal.Ref)}
	if err := model.CheckName("principal", principal.Ref); err != nil {
		d.failStepWith(err)
		return
	}
	a := &storedAwait{Ordinal: d.uow.State.NextOrdinal(), Step: d.Current.Number, Await: Await{
		AwaitID:        "awt_" + model.NewNonce() + model.NewNonce()[:8],
		CorrelationID:  d.run.ID,
		Workflow:       d.version.Name,
		StepID:         step.ID,
		Principal:      principal,
		Channel:        model.Excerpt(scope.Text(human.Channel), model.MaxIDBytes),
		Message:        model.Excerpt(scope.Text(human.Message), maxAwaitMessageBytes),
		Unfilled:       d.Current.Unfilled,
		Quorum:         cmp.Or(human.Quorum, "any"),
		ResponseSchema: human.ResponseSchema,
		State:          awaitOpen,
		OpenedAt:       d.uow.Now.Time(),
		DeadlineAt:     d.Current.TimeoutAt.Time(),
		Responses:      []Response{},
	}}
	a.save(d.uow.Tx)
	d.Current.Subject = a.AwaitID
	d.scheduleReminder()
	d.reconcileAwait(a)
}

// reconcileAwait ends a human step if its deadline has passed, nobody is able to answer, someone has rejected, or
// enough people have approved. One rejection is enough under either quorum. If the await stays open, it sends a
// reminder when one is due.
func (d *driver) reconcileAwait(a *storedAwait) {
	holders := a.holders(d.uow.Tx)
	counted, waitingFor := a.tally(holders)
	rejected := slices.ContainsFunc(counted, func(r Response) bool { return !r.Approved })
	switch {
	case d.isOverdue():
		// The deadline is checked first. Otherwise, removing the people who have not answered from the role after
		// the deadline could still approve the step.
		d.timeOutStep("it had no answer from " + cmp.Or(strings.Join(waitingFor, ", "), "all its holders"))
	case len(holders) == 0:
		d.failStep(verdictNoHolder, "", "NO_HOLDER",
			"nobody holds the "+a.Principal.Kind+" "+model.Quoted(a.Principal.Ref))
	case rejected:
		d.finishStep(awaitOutcome(verdictRejected, counted))
	case len(waitingFor) == 0 || len(counted) > 0 && a.Quorum == "any":
		d.finishStep(awaitOutcome(verdictApproved, counted))
	case d.Current.WakeAt != 0 && d.Current.WakeAt <= d.uow.Now:
		d.scheduleReminder()
		d.sendReminder(a, waitingFor)
	}
}

// awaitOutcome returns the outcome of a human step that was approved or rejected. The result starts as the last
// answer's response object. "approved", "responses" and the last note are set afterwards, so that a response with its
// own "approved" member cannot override the verdict.
func awaitOutcome(verdict string, counted []Response) outcome {
	last := counted[len(counted)-1]
	result := jsonx.ParseObject("")
	if jsonx.IsObject(string(last.Response)) {
		result = jsonx.ParseObject(string(last.Response))
	}
	result.Set("approved", jsonx.Encode(verdict == verdictApproved))
	result.Set("responses", jsonx.Encode(counted))
	if last.Note != "" {
		result.Set("note", jsonx.Quote(last.Note))
	}
	names := slicesx.Map(counted, func(r Response) string { return r.AgentID })
	return outcome{verdict: verdict, actor: strings.Join(names, ", "), result: Value(result.String())}
}

// scheduleReminder sets the time of a human step's next reminder, unless the step has no reminder interval or would
// time out first. It does so even if this process knows no webhook URL, because the process that later sends the
// reminder may have a default one.
func (d *driver) scheduleReminder() {
	interval := flow.Duration(d.stepDefinition().Human.ReminderInterval)
	d.Current.WakeAt = d.uow.Now.Add(interval)
	if interval == 0 || d.Current.WakeAt >= d.Current.TimeoutAt {
		d.Current.WakeAt = 0
	}
}

// sendReminder enqueues an await.reminder webhook that names the people who have not answered. It does nothing if
// neither the run nor this process has a webhook URL.
func (d *driver) sendReminder(a *storedAwait, waitingFor []string) {
	url := cmp.Or(d.run.WebhookURL, d.w.manager.WebhookURL)
	if url == "" {
		return
	}
	webhook.Enqueue(d.uow.Tx, d.run.ID, url, "await.reminder", map[string]any{
		"await_id":    a.AwaitID,
		"workflow":    a.Workflow,
		"step_id":     a.StepID,
		"principal":   a.Principal,
		"channel":     a.Channel,
		"waiting_for": waitingFor,
		"deadline_at": a.DeadlineAt,
	})
}

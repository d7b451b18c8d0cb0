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
	open = "open"
	// longestMessage bounds what a list of awaits shows of each.
	longestMessage = 16 << 10
)

// Await is a question to a person. Its JSON is stored.
type Await struct {
	AwaitID       string         `json:"await_id"`
	CorrelationID string         `json:"correlation_id"`
	Workflow      string         `json:"workflow"`
	StepID        string         `json:"step_id"`
	Principal     flow.Principal `json:"principal"`
	Channel       string         `json:"channel,omitempty"`
	// Message holds users' and agents' text.
	Message string `json:"message"`
	// Unfilled are the paths that the message found nothing at, so it may mislead.
	Unfilled       []string `json:"unfilled,omitempty"`
	Quorum         string   `json:"quorum"`
	ResponseSchema Value    `json:"response_schema,omitempty"`
	// State is "open", or the verdict on its step.
	State      string     `json:"state"`
	OpenedAt   time.Time  `json:"opened_at"`
	DeadlineAt time.Time  `json:"deadline_at"`
	Responses  []Response `json:"responses"`
}

// Response is one person's answer.
type Response struct {
	AgentID  string    `json:"agent_id"`
	Approved bool      `json:"approved"`
	Note     string    `json:"note,omitempty"`
	Response Value     `json:"response,omitempty"`
	At       time.Time `json:"at"`
}

type await struct {
	Await
	Ordinal int64 `json:"ordinal"`
	Step    int64 `json:"step"`
}

const selectAwaits = "SELECT record FROM human_awaits WHERE workspace = $1"

func loadAwait(tx *layer.Tx, id string) *await {
	return layer.Record[await](tx, selectAwaits+" AND await_id = $2", id)
}

func principalKey(kind, ref string) string { return kind + ":" + ref }

func (a *await) save(tx *layer.Tx) {
	principal := ""
	if a.State == open {
		principal = principalKey(a.Principal.Kind, a.Principal.Ref)
	}
	tx.Put(store.HumanAwaits, a.AwaitID, a.State == open, principal, a.Ordinal, a)
}

func (a *await) close(tx *layer.Tx, verdict string) {
	a.State = verdict
	a.save(tx)
}

// holders are looked up each time, so that a role can change hands while a question is open.
func (a *await) holders(tx *layer.Tx) []string {
	if a.Principal.Kind != "role" {
		return slices.DeleteFunc([]string{a.Principal.Ref}, func(name string) bool { return name == "" })
	}
	if role := roles.get(tx, a.Principal.Ref); role != nil {
		return role.Holders
	}
	return []string{}
}

// tally returns the answers of those who hold the role now, and the holders who have given none.
func (a *await) tally(holders []string) (counted []Response, silent []string) {
	counted = slices.DeleteFunc(slices.Clone(a.Responses), func(r Response) bool { return !slices.Contains(holders, r.AgentID) })
	return counted, slices.DeleteFunc(slices.Clone(holders), func(holder string) bool {
		return slices.ContainsFunc(counted, func(r Response) bool { return r.AgentID == holder })
	})
}

func (d *driver) openAwait(step *flow.Step) {
	scope, human := d.scope(), step.Human
	principal := flow.Principal{Kind: human.Principal.Kind, Ref: scope.Text(human.Principal.Ref)}
	if err := model.CheckName("principal", principal.Ref); err != nil {
		d.failWith(err)
		return
	}
	a := &await{Ordinal: d.book.State.NextOrdinal(), Step: d.Current.Number, Await: Await{
		AwaitID: "awt_" + model.NewNonce() + model.NewNonce()[:8], CorrelationID: d.run.ID, Workflow: d.version.Name, StepID: step.ID,
		Principal: principal, Channel: model.Excerpt(scope.Text(human.Channel), model.MaxIDBytes), Message: model.Excerpt(scope.Text(human.Message), longestMessage),
		Quorum: cmp.Or(human.Quorum, "any"), ResponseSchema: human.ResponseSchema, State: open, Unfilled: d.Current.Unfilled,
		OpenedAt: d.book.Now.Time(), DeadlineAt: d.Current.TimeoutAt.Time(), Responses: []Response{},
	}}
	a.save(d.book.Tx)
	d.Current.Subject = a.AwaitID
	d.planReminder()
	d.judge(a)
}

func (d *driver) reviewAwait() { d.judge(loadAwait(d.book.Tx, d.Current.Subject)) }

// judge ends the step if its answers or the time allow. One no is enough under either quorum.
func (d *driver) judge(a *await) {
	holders := a.holders(d.book.Tx)
	counted, silent := a.tally(holders)
	refused := slices.ContainsFunc(counted, func(r Response) bool { return !r.Approved })
	switch {
	case d.isOverdue(): // first, or a change of holders after the deadline could still approve
		d.timeOut("it had no answer from " + cmp.Or(strings.Join(silent, ", "), "all its holders"))
	case len(holders) == 0:
		d.fail(noHolder, "", "NO_HOLDER", "nobody holds the "+a.Principal.Kind+" "+model.Quoted(a.Principal.Ref))
	case refused:
		d.finish(decided(rejected, counted))
	case len(silent) == 0 || len(counted) > 0 && a.Quorum == "any":
		d.finish(decided(approved, counted))
	case d.Current.WakeAt != 0 && d.Current.WakeAt <= d.book.Now:
		d.remind(a, silent)
	}
}

// decided makes the step's result: the last answer's own members, which cannot stand for approved.
func decided(verdict string, counted []Response) outcome {
	last := counted[len(counted)-1]
	result := jsonx.ParseObject("")
	if jsonx.IsObject(string(last.Response)) {
		result = jsonx.ParseObject(string(last.Response))
	}
	result.Set("approved", jsonx.Encode(verdict == approved))
	if result.Set("responses", jsonx.Encode(counted)); last.Note != "" {
		result.Set("note", jsonx.Quote(last.Note))
	}
	return outcome{verdict: verdict, actor: strings.Join(slicesx.Map(counted, func(r Response) string { return r.AgentID }), ", "), result: Value(result.String())}
}

func (d *driver) webhookURL() string { return cmp.Or(d.run.WebhookURL, d.w.keeper.WebhookURL) }

// planReminder does not ask whether there is a URL, since the server that reminds may have one that this process lacks.
func (d *driver) planReminder() {
	every := flow.Duration(d.step().Human.ReminderInterval)
	if d.Current.WakeAt = d.book.Now.Add(every); every == 0 || d.Current.WakeAt >= d.Current.TimeoutAt {
		d.Current.WakeAt = 0
	}
}

func (d *driver) remind(a *await, silent []string) {
	if d.planReminder(); d.webhookURL() != "" {
		webhook.Enqueue(d.book.Tx, d.run.ID, d.webhookURL(), "await.reminder", map[string]any{
			"await_id": a.AwaitID, "workflow": a.Workflow, "step_id": a.StepID, "principal": a.Principal, "channel": a.Channel,
			"waiting_for": silent, "deadline_at": a.DeadlineAt,
		})
	}
}

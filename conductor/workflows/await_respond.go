package workflows

import (
	"cmp"
	"context"
	"slices"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// maxResponseBytes limits the data in one answer to an await, because all the answers are stored in the await's record.
const maxResponseBytes = 16 << 10

// RespondRequest is the argument of [Workflows.Respond]. AwaitID and Approved are required.
type RespondRequest struct {
	AwaitID  string `json:"await_id"`
	Approved *bool  `json:"approved" jsonschema_description:"Only true approves. Send it only on the word of the person that you act for."`
	Note     string `json:"note,omitempty"`
	Response Value  `json:"response,omitempty" jsonschema_description:"What the await's response_schema asks for."`
}

// Responded is the reply of [Workflows.Respond]. It describes the await and its run after the answer.
type Responded struct {
	// Status is SUCCESS, or DUPLICATE if the caller had already sent the same answer.
	Status        conductor.Status `json:"status"`
	AwaitID       string           `json:"await_id"`
	CorrelationID string           `json:"correlation_id"`
	// AwaitState is "open" if the await needs more answers. Otherwise it is the step's verdict, such as "approved".
	AwaitState string `json:"await_state"`
	// WaitingFor names the people who have yet to answer, if the await is still open.
	WaitingFor []string `json:"waiting_for,omitempty"`
	Progress
}

// Respond records the caller's answer to an await, replacing any earlier answer of theirs. The caller must be the
// await's user or a current holder of its role. If the answer decides the await, the run continues in the same
// transaction.
func (w *Workflows) Respond(ctx context.Context, s *conductor.Session, request RespondRequest) (*Responded, error) {
	if err := request.check(); err != nil {
		return nil, err
	}
	return write(ctx, w, s, "answer awaits", func(uow *lifecycle.UnitOfWork) (*Responded, error) {
		a := loadAwait(uow.Tx, request.AwaitID)
		if a == nil {
			return nil, model.Refuse(model.NotFound, "list_awaits shows the open ones.",
				"there is no such await: %s", model.Quoted(request.AwaitID)).With("field", "await_id")
		}
		d := w.loadDriver(uow, a.CorrelationID)
		answer := Response{
			AgentID:  s.Identity().Agent,
			Approved: *request.Approved,
			Note:     request.Note,
			Response: request.Response,
			At:       uow.Now.Time(),
		}
		isNew := !slices.ContainsFunc(a.Responses, answer.sameAs)
		if isNew {
			if err := d.recordAnswer(a, answer); err != nil {
				return nil, err
			}
			a = loadAwait(uow.Tx, a.AwaitID) // Reload the await, because the answer may have closed it.
		}
		reply := &Responded{
			Status:        statusFor(isNew),
			AwaitID:       a.AwaitID,
			CorrelationID: a.CorrelationID,
			AwaitState:    a.State,
			Progress:      d.progress(),
		}
		if a.State == awaitOpen {
			_, reply.WaitingFor = a.tally(a.holders(uow.Tx))
		}
		return reply, nil
	})
}

func (r RespondRequest) check() error {
	if r.Approved == nil {
		return model.Invalid("approved", "Send true or false.", "is required")
	}
	if len(r.Response) > maxResponseBytes {
		return model.OverLimit("response", "bytes", maxResponseBytes, "Put the bulk in the graph, and pass its ids.")
	}
	return cmp.Or(
		model.CheckName("await_id", r.AwaitID),
		model.CheckText("note", r.Note),
		layer.CheckValue("response", r.Response),
	)
}

// sameAs reports whether two answers are equal apart from the time at which they were sent.
func (r Response) sameAs(other Response) bool {
	return r.AgentID == other.AgentID && r.Approved == other.Approved && r.Note == other.Note &&
		jsonx.Equal(string(r.Response), string(other.Response))
}

// recordAnswer validates an answer, stores it in place of the same person's earlier answer, and ends the human step
// if the await is then decided.
func (d *driver) recordAnswer(a *storedAwait, answer Response) error {
	if err := d.checkMayAnswer(a, answer.AgentID); err != nil {
		return err
	}
	if err := a.checkResponse(answer); err != nil {
		return err
	}
	a.Responses = slices.DeleteFunc(a.Responses, func(r Response) bool { return r.AgentID == answer.AgentID })
	a.Responses = append(a.Responses, answer)
	a.save(d.uow.Tx)
	d.reconcileAwait(a)
	d.save()
	return nil
}

// checkMayAnswer returns a refusal if the agent is not among those who may answer an await, or if the await is no
// longer open.
func (d *driver) checkMayAnswer(a *storedAwait, agent string) error {
	if !slices.Contains(a.holders(d.uow.Tx), agent) {
		return model.Refuse(model.PermissionDenied, "Leave it to a holder; list_awaits names them.",
			"agent %s does not hold the %s %s, so it may not answer",
			model.Quoted(agent), a.Principal.Kind, model.Quoted(a.Principal.Ref))
	}
	// An await can still be stored as open after its run has ended or its deadline has passed, because the alarm
	// that closes it may not have fired yet.
	state := a.State
	if state == awaitOpen && !d.isAt(a.Step) {
		state = verdictAbandoned
	} else if state == awaitOpen && d.isOverdue() {
		state = verdictTimedOut
	}
	if state != awaitOpen {
		return model.Refuse(model.NotFound, "Your answer changed nothing. read_run shows how the run went on.",
			"await %s is no longer open: it was %s", a.AwaitID, state).
			With("await_state", state).With("correlation_id", a.CorrelationID)
	}
	return nil
}

// checkResponse validates the data in an answer against the await's response schema. A rejection without any data is
// always valid, so that nobody has to fill in a form in order to say no.
func (a *storedAwait) checkResponse(answer Response) error {
	if !answer.Approved && len(answer.Response) == 0 {
		return nil
	}
	response := cmp.Or(string(answer.Response), "{}")
	// Schemas that were written for the Omadia workflow format describe the whole answer, including "approved".
	// If the schema has that property, add it to the data before validating.
	if jsonx.IsObject(response) && gjson.GetBytes(a.ResponseSchema, "properties.approved").Exists() {
		whole := jsonx.ParseObject(response)
		whole.Set("approved", jsonx.Encode(answer.Approved))
		response = whole.String()
	}
	return admit.CheckAgainst("response", a.ResponseSchema, Value(response))
}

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
	"graphconductor/internal/base/slicesx"
)

// longestResponse keeps an await with all its answers small.
const longestResponse = 16 << 10

// AwaitsRequest filters the open awaits.
type AwaitsRequest struct {
	Mine          bool    `json:"mine,omitempty" jsonschema_description:"Only those that wait for your answer."`
	CorrelationID string  `json:"correlation_id,omitempty" jsonschema_description:"Only this run's."`
	WaitSeconds   float64 `json:"wait_seconds,omitempty" jsonschema_description:"If there is none yet, wait this long (at most 50)."`
	conductor.Page
}

// OpenAwait is an await with those who may answer it now.
type OpenAwait struct {
	Await
	WaitingFor []string `json:"waiting_for"`
	CanAnswer  bool     `json:"can_answer"`
}

// AwaitList is a page of open awaits, oldest first.
type AwaitList struct {
	Awaits     []OpenAwait `json:"awaits"`
	NextCursor string      `json:"next_cursor,omitempty"`
}

// Awaits lists the questions that wait for people.
func (w *Workflows) Awaits(ctx context.Context, s *conductor.Session, request AwaitsRequest) (list *AwaitList, err error) {
	wait, waitErr := layer.CheckWait(request.WaitSeconds)
	pager, err := layer.NewPager(request.Limit, request.Cursor)
	if err = cmp.Or(waitErr, err, model.CheckName("correlation_id", request.CorrelationID)); err != nil {
		return nil, err
	}
	err = w.keeper.Await(ctx, s.Workspace(), wait, func() (bool, error) {
		list, err = lifecycle.Read(ctx, w.keeper, s.Workspace(), func(book *lifecycle.Book) (*AwaitList, error) {
			return request.page(book, s.Identity(), pager), nil
		})
		return err == nil && (len(list.Awaits) > 0 || list.NextCursor != ""), err
	})
	return list, err
}

func (r AwaitsRequest) candidates(tx *layer.Tx, who conductor.Identity, pager layer.Pager) (found []*await) {
	const following = " AND ordinal > $2 ORDER BY ordinal LIMIT $3"
	switch {
	case r.CorrelationID != "":
		if e := loadExecution(tx, r.CorrelationID); e != nil && e.Current != nil {
			found = layer.Records[await](tx, selectAwaits+" AND await_id = $2", e.Current.Subject)
		}
		return found
	case !r.Mine:
		return layer.Records[await](tx, selectAwaits+" AND is_open = 1"+following, pager.From, pager.Fetch())
	}
	principals := []string{principalKey("user", who.Agent)}
	for _, role := range roles.all(tx) {
		if slices.Contains(role.Holders, who.Agent) {
			principals = append(principals, principalKey("role", role.Name))
		}
	}
	for _, principal := range principals {
		found = append(found, layer.Records[await](tx, selectAwaits+" AND principal = $4"+following, pager.From, pager.Fetch(), principal)...)
	}
	return slices.SortedFunc(slices.Values(found), func(a, b *await) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
}

func (r AwaitsRequest) page(book *lifecycle.Book, who conductor.Identity, pager layer.Pager) *AwaitList {
	all := r.candidates(book.Tx, who, pager)
	found, cursor := layer.Page(pager, all, func(last int) int64 { return all[last].Ordinal })
	book.Runs(slicesx.Map(found, func(a *await) string { return a.CorrelationID }))
	list := &AwaitList{Awaits: []OpenAwait{}, NextCursor: cursor}
	for _, a := range found {
		_, silent := a.tally(a.holders(book.Tx))
		mine := slices.Contains(silent, who.Agent)
		if book.Run(a.CorrelationID).Active() && (mine || !r.Mine) {
			list.Awaits = append(list.Awaits, OpenAwait{a.Await, silent, mine && who.Role.Writes()})
		}
	}
	return list
}

// RespondRequest answers an await.
type RespondRequest struct {
	AwaitID  string `json:"await_id"`
	Approved *bool  `json:"approved" jsonschema_description:"Only true approves. Send it only on the word of the person that you act for."`
	Note     string `json:"note,omitempty"`
	Response Value  `json:"response,omitempty" jsonschema_description:"What the await's response_schema asks for."`
}

// Responded tells what an answer led to.
type Responded struct {
	// Status is DUPLICATE for a resend.
	Status        conductor.Status `json:"status"`
	AwaitID       string           `json:"await_id"`
	CorrelationID string           `json:"correlation_id"`
	// AwaitState is "open" while the quorum lacks those in WaitingFor.
	AwaitState string   `json:"await_state"`
	WaitingFor []string `json:"waiting_for,omitempty"`
	Progress
}

// Respond stores a current holder's answer, and resumes the run if that settles the question.
func (w *Workflows) Respond(ctx context.Context, s *conductor.Session, request RespondRequest) (*Responded, error) {
	if err := request.check(); err != nil {
		return nil, err
	}
	return write(ctx, w, s, "answer awaits", func(book *lifecycle.Book) (*Responded, error) {
		a := loadAwait(book.Tx, request.AwaitID)
		if a == nil {
			return nil, model.Refuse(model.NotFound, "list_awaits shows the open ones.", "there is no such await: %s", model.Quoted(request.AwaitID)).With("field", "await_id")
		}
		d, answer := w.drive(book, a.CorrelationID), Response{s.Identity().Agent, *request.Approved, request.Note, request.Response, book.Now.Time()}
		isNew := !slices.ContainsFunc(a.Responses, answer.repeats)
		if isNew {
			if err := d.admitAnswer(a, s.Identity(), answer); err != nil {
				return nil, err
			}
			a.Responses = append(slices.DeleteFunc(a.Responses, func(r Response) bool { return r.AgentID == answer.AgentID }), answer)
			a.save(book.Tx)
			d.judge(a)
			d.save()
			a = loadAwait(book.Tx, a.AwaitID)
		}
		reply := &Responded{Status: statusFor(isNew), AwaitID: a.AwaitID, CorrelationID: a.CorrelationID, AwaitState: a.State, Progress: d.progress()}
		if a.State == open {
			_, reply.WaitingFor = a.tally(a.holders(book.Tx))
		}
		return reply, nil
	})
}

func (r RespondRequest) check() error {
	if r.Approved == nil {
		return model.Invalid("approved", "Send true or false.", "is required")
	}
	if len(r.Response) > longestResponse {
		return model.OverLimit("response", "bytes", longestResponse, "Put the bulk in the graph, and pass its ids.")
	}
	return cmp.Or(model.CheckName("await_id", r.AwaitID), model.CheckText("note", r.Note), layer.CheckValue("response", r.Response))
}

func (r Response) repeats(earlier Response) bool {
	return r.AgentID == earlier.AgentID && r.Approved == earlier.Approved && r.Note == earlier.Note && jsonx.Equal(string(r.Response), string(earlier.Response))
}

func (d *driver) admitAnswer(a *await, who conductor.Identity, answer Response) error {
	state := a.State
	if state == open && !d.isAt(a.Step) {
		state = abandoned
	} else if state == open && d.isOverdue() {
		state = timedOut
	}
	switch {
	case !slices.Contains(a.holders(d.book.Tx), who.Agent):
		return model.Refuse(model.PermissionDenied, "Leave it to a holder; list_awaits names them.", "agent %s does not hold the %s %s, so it may not answer",
			model.Quoted(who.Agent), a.Principal.Kind, model.Quoted(a.Principal.Ref))
	case state != open:
		return model.Refuse(model.NotFound, "Your answer changed nothing. read_run shows how the run went on.", "await %s is no longer open: it was %s", a.AwaitID, state).
			With("await_state", state).With("correlation_id", a.CorrelationID)
	case !answer.Approved && len(answer.Response) == 0:
		return nil // a no needs no form
	case len(answer.Response) == 0:
		answer.Response = Value("{}")
	}
	// A schema may describe the whole answer, as Omadia's do, or only the form beside it.
	if whole := jsonx.ParseObject(string(answer.Response)); jsonx.IsObject(string(answer.Response)) && gjson.GetBytes(a.ResponseSchema, "properties.approved").Exists() {
		whole.Set("approved", jsonx.Encode(answer.Approved))
		answer.Response = Value(whole.String())
	}
	return admit.CheckAgainst("response", a.ResponseSchema, answer.Response)
}

package runs

import (
	"cmp"
	"context"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/conductor/internal/webhook"
	"graphconductor/internal/base/slicesx"
)

const (
	// shownValueBytes is how much of an input or output a read shows unasked.
	shownValueBytes = 2 << 10
	relativesShown  = 50
	deliveriesShown = 5
)

// Summary is a run as lists show it.
type Summary struct {
	CorrelationID string `json:"correlation_id"`
	Name          string `json:"name"`
	// Kind is "call" or "workflow", and empty for an agent's own run.
	Kind string `json:"kind,omitempty"`
	// State is "queued", "running", "waiting", "completed", "failed" or "aborted".
	State string `json:"state"`
	// Reason says why it is in that state: one of the server's words, an error's code, or the aborter's text.
	Reason    string    `json:"reason,omitempty"`
	ParentID  string    `json:"parent_id,omitempty"`
	AgentID   string    `json:"agent_id"`
	Priority  int64     `json:"priority,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	StartedAt time.Time `json:"started_at,omitzero"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	// DurationSeconds counts from its start to its end, or to now.
	DurationSeconds float64 `json:"duration_seconds"`
}

// Ended reports whether the run will never change again.
func (s Summary) Ended() bool { return !s.EndedAt.IsZero() }

func summarise(run *lifecycle.Run, now model.Micros) Summary {
	summary := Summary{
		CorrelationID: run.ID, Name: run.Name, Kind: run.Kind, State: run.State, Reason: cmp.Or(run.Last().Reason, model.Excerpt(run.Last().Note, 200)),
		ParentID: run.ParentID, AgentID: run.Agent, Priority: run.Priority,
		CreatedAt: run.CreatedAt.Time(), StartedAt: layer.Time(run.StartedAt), EndedAt: layer.Time(run.EndedAt),
	}
	if run.Failure != nil {
		summary.Reason = run.Failure.Code
	}
	if run.StartedAt != 0 {
		summary.DurationSeconds = float64(max(cmp.Or(run.EndedAt, now)-run.StartedAt, 0)) / 1e6
	}
	return summary
}

// Relative is another run in the call graph.
type Relative struct {
	CorrelationID string `json:"correlation_id"`
	Name          string `json:"name"`
	State         string `json:"state"`
	ParentID      string `json:"parent_id,omitempty"`
}

// Transition is one change of a run's state, and why.
type Transition = lifecycle.Transition

// Delivery is a webhook with its attempts. Its URL is cut to the host.
type Delivery struct {
	DeliveryID string `json:"delivery_id"`
	Event      string `json:"event"`
	URL        string `json:"url"`
	// State is "pending", "delivered" or "failed".
	State         string     `json:"state"`
	NextAttemptAt time.Time  `json:"next_attempt_at,omitzero"`
	Attempts      []*Attempt `json:"attempts"`
}

// Attempt is one try at a delivery.
type Attempt = webhook.Attempt

// Run is a run in full.
type Run struct {
	Summary
	AgentRole     string    `json:"agent_role"`
	OwnerID       string    `json:"owner_id,omitempty"`
	Assignee      string    `json:"assignee,omitempty"`
	FailurePolicy string    `json:"failure_policy"`
	DeadlineAt    time.Time `json:"deadline_at,omitzero"`
	// QueuePosition is 1 for the run that gets the next slot, and absent for one that waits for something else.
	QueuePosition int64 `json:"queue_position,omitempty"`

	Input  Value    `json:"input,omitempty"`
	Output Value    `json:"output,omitempty"`
	Error  *Failure `json:"error,omitempty"`
	// Cut holds the start of an input or output that is left out for size.
	Cut map[string]string `json:"cut,omitempty"`

	// Lineage runs from the root to the parent. Descendants go level by level, so they start with Children.
	Lineage          []Relative `json:"lineage"`
	Children         []Relative `json:"children"`
	Descendants      []Relative `json:"descendants"`
	TotalDescendants int        `json:"total_descendants"`
	DependsOn        []Relative `json:"depends_on"`
	Dependents       []Relative `json:"dependents"`

	History  []Transition `json:"history"`
	Webhooks []Delivery   `json:"webhooks"`
	// TotalEvents counts its own writes to the graph, and RevertedEvents those undone.
	TotalEvents    int64  `json:"total_events"`
	RevertedEvents int64  `json:"reverted_events"`
	Notice         string `json:"notice,omitempty"`
}

// ReadRequest names a run, and what to wait for.
type ReadRequest struct {
	CorrelationID string  `json:"correlation_id"`
	WaitSeconds   float64 `json:"wait_seconds,omitempty" jsonschema_description:"Wait this long (at most 50) for what until names. Check state in the reply."`
	Until         string  `json:"until,omitempty" jsonschema:"enum=changed,enum=started,enum=ended" jsonschema_description:"Default changed: any new state."`
	KnownState    string  `json:"known_state,omitempty" jsonschema_description:"For changed: the state that you saw last. Default: its state now."`
	Whole         bool    `json:"whole,omitempty" jsonschema_description:"Give input, output and up to 1000 of each kind of relative, however large."`
}

// Read returns a run, at once or when it has come as far as asked.
func (r *Runs) Read(ctx context.Context, s *conductor.Session, request ReadRequest) (*Run, error) {
	wait, err := layer.CheckWait(request.WaitSeconds)
	if err = cmp.Or(err, model.CheckName("correlation_id", request.CorrelationID), checkState("known_state", request.KnownState)); err != nil {
		return nil, err
	}
	arrived, known := map[string]func(*lifecycle.Run) bool{
		"started": func(run *lifecycle.Run) bool { return run.StartedAt != 0 },
		"ended":   (*lifecycle.Run).Ended,
		"changed": func(run *lifecycle.Run) bool {
			request.KnownState = cmp.Or(request.KnownState, run.State)
			return run.State != request.KnownState
		},
	}[cmp.Or(request.Until, "changed")]
	if !known {
		return nil, model.Invalid("until", "Use changed, started or ended.", "%s is not known", model.Quoted(request.Until))
	}
	if wait > 0 {
		err = r.keeper.Await(ctx, s.Workspace(), wait, func() (bool, error) {
			return withRun(ctx, r, s, request.CorrelationID, func(_ *lifecycle.Book, run *lifecycle.Run) bool { return run.Ended() || arrived(run) })
		})
	}
	if err != nil {
		return nil, err
	}
	return withRun(ctx, r, s, request.CorrelationID, func(book *lifecycle.Book, run *lifecycle.Run) *Run { return describe(book, run, request.Whole) })
}

func withRun[T any](ctx context.Context, r *Runs, s *conductor.Session, id string, answer func(*lifecycle.Book, *lifecycle.Run) T) (T, error) {
	return lifecycle.Read(ctx, r.keeper, s.Workspace(), func(book *lifecycle.Book) (none T, _ error) {
		if run := book.Run(id); run != nil {
			return answer(book, run), nil
		}
		return none, lifecycle.Unknown("correlation_id", id)
	})
}

func describe(book *lifecycle.Book, run *lifecycle.Run, whole bool) *Run {
	described := &Run{
		Summary: summarise(run, book.Now), AgentRole: run.Role, OwnerID: run.Owner, Assignee: run.Assignee, FailurePolicy: run.FailurePolicy,
		DeadlineAt: layer.Time(run.DeadlineAt), Error: run.Failure, History: run.History, Webhooks: deliveries(book.Tx, run.ID),
	}
	described.Input, described.Output = described.value(book, "input", whole), described.value(book, "output", whole)
	described.relate(book, run, whole)
	if run.Ready {
		described.QueuePosition = 1 + layer.Value[int64](book.Tx, "SELECT count(*) FROM started_runs r WHERE r.workspace = $1 AND r.state = 'queued' "+
			"AND r.ready = 1 AND r.priority >= $2 AND (r.priority > $2 OR r.ordinal < $3)", run.Priority, run.Ordinal)
	}
	for _, totals := range layer.Must(book.View.Runs(book.Context(), store.Filter{CorrelationID: run.ID, Limit: 1})) {
		described.TotalEvents, described.RevertedEvents = totals.Events, totals.Reverted
	}
	return described
}

func (r *Run) noteCut() {
	r.Notice = "Some of it is left out for size. whole: true gives more, and list_runs with parent_id pages through children."
}

func (r *Run) value(book *lifecycle.Book, name string, whole bool) Value {
	value := lifecycle.Value(book.Tx, r.CorrelationID, name)
	if whole || len(value) <= shownValueBytes {
		return value
	}
	if r.noteCut(); r.Cut == nil {
		r.Cut = map[string]string{}
	}
	r.Cut[name] = model.Excerpt(string(value), shownValueBytes/4)
	return nil
}

func (r *Run) relate(book *lifecycle.Book, run *lifecycle.Run, whole bool) {
	most, room := relativesShown, model.MaxReplyBytes/6
	if whole {
		most, room = 1000, layer.MaxValueBytes
	}
	show := func(runs []*lifecycle.Run) []Relative {
		shown := model.PrefixWithin(slicesx.Map(runs[:min(len(runs), most)], func(run *lifecycle.Run) Relative {
			return Relative{run.ID, run.Name, run.State, run.ParentID}
		}), room)
		if len(shown) < len(runs) {
			r.noteCut()
		}
		return shown
	}
	descendants := book.FirstDescendants(run, most+1)
	children := 0
	for children < len(descendants) && descendants[children].ParentID == run.ID {
		children++
	}
	r.Children, r.Descendants, r.TotalDescendants = show(descendants[:children]), show(descendants), run.Descendants
	r.Lineage, r.DependsOn, r.Dependents = show(book.Lineage(run)), show(book.Runs(run.DependsOn)), show(book.SomeDependents(run, most+1))
}

func deliveries(tx *layer.Tx, runID string) []Delivery {
	return slicesx.Map(webhook.OfRun(tx, runID, deliveriesShown), func(d *webhook.Delivery) Delivery {
		return Delivery{d.ID, d.Event, webhook.Redact(d.URL), d.State, layer.Time(tx.AlarmAt(webhook.Alarm, d.ID)), d.Attempts(tx)}
	})
}

package conductor

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"time"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/slicesx"
)

// CommandRequest names a command.
type CommandRequest struct {
	CommandID string `json:"command_id"`
}

// CommandInfo tells what has become of a command.
type CommandInfo struct {
	CommandID string `json:"command_id"`
	// State is "queued", "applied", "dead_lettered" or "cancelled".
	State         string `json:"state"`
	AgentID       string `json:"agent_id"`
	CorrelationID string `json:"correlation_id"`
	// Command is what was sent, until it is applied. Notice says if its payload was left out.
	Command json.RawMessage `json:"command,omitempty"`

	Priority  int64     `json:"priority,omitempty"`
	QueuedAt  time.Time `json:"queued_at,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`

	EventID  string `json:"event_id,omitempty"`
	Seq      int64  `json:"seq,omitempty"`
	Reverted bool   `json:"reverted,omitempty"`

	FailureReason  string    `json:"failure_reason,omitempty"`
	FailureMessage string    `json:"failure_message,omitempty"`
	Attempts       int64     `json:"attempts,omitempty"`
	FailedAt       time.Time `json:"failed_at,omitzero"`
	Notice         string    `json:"notice,omitempty"`
}

// CommandList is a page of the queue or of the dead letters.
type CommandList struct {
	Entries    []CommandInfo `json:"entries"`
	Total      int64         `json:"total"`
	NextCursor string        `json:"next_cursor,omitempty"`
}

// describeCommand shows a stored command, with its payload if that takes at most size bytes.
// The claim id is left out, since it is a secret among agents that share an identity.
func describeCommand(stored *model.StoredCommand, size int) CommandInfo {
	info := CommandInfo{
		CommandID: stored.ID, State: stored.State, AgentID: stored.Sender.Agent,
		CorrelationID: stored.CorrelationID, Priority: stored.Priority, Attempts: stored.Attempts,
	}
	switch stored.State {
	case model.StateQueued:
		info.QueuedAt, info.ExpiresAt = stored.StoredAt.Time(), stored.ExpiresAt.Time()
	case model.StateDeadLettered:
		info.FailureReason, info.FailureMessage, info.FailedAt = stored.FailureReason, stored.FailureMessage, stored.FailedAt.Time()
	case model.StateApplied:
		info.EventID = jsonx.Unquote(jsonx.ParseObject(stored.Reply).Get("event_id"))
		info.Seq = model.SeqIn(info.EventID)
		return info
	}
	command := jsonx.ParseObject(stored.Body)
	command.Set("claim_id", "")
	if len(stored.Body) > size {
		for _, name := range []string{"payload", "expected_versions", "target_node_ids", "target_edge_ids"} {
			command.Set(name, "")
		}
		info.Notice = "The payload is left out for size. get_command gives it whole."
	}
	info.Command = json.RawMessage(command.String())
	return info
}

// Command tells what has become of any command that was applied, queued or dead-lettered.
func (s *Session) Command(ctx context.Context, request CommandRequest) (*CommandInfo, error) {
	id := request.CommandID
	if err := checkID("command_id", id); err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*CommandInfo, error) {
		stored, err := view.Command(ctx, id)
		if err != nil {
			return nil, err
		}
		info := CommandInfo{CommandID: id, State: model.StateApplied, Seq: model.SeqIn(id)}
		if stored != nil {
			info = describeCommand(stored, math.MaxInt)
		}
		event, err := view.Event(ctx, info.Seq)
		if stored == nil && (event == nil || event.CommandID != id) {
			return nil, cmp.Or(err, decide.UnknownCommand(id))
		}
		if event != nil {
			info.AgentID, info.CorrelationID, info.EventID, info.Reverted = event.Agent, event.CorrelationID, event.ID, event.RevertedBy != ""
		}
		return &info, err
	})
}

// CancelCommand takes a command out of the queue. For one that has left it, the reply tells how.
func (s *Session) CancelCommand(ctx context.Context, request CommandRequest) (*CommandInfo, error) {
	if model.SeqIn(request.CommandID) != 0 && s.who.Role.Writes() {
		return s.Command(ctx, request)
	}
	return s.changeStored(ctx, request, "cancel commands", (*decide.State).Cancel)
}

// PriorityRequest gives a queued command a new priority.
type PriorityRequest struct {
	CommandID string `json:"command_id"`
	Priority  int64  `json:"priority"`
}

// Reprioritise moves a command in the queue. For one that has left it, the reply tells how.
func (s *Session) Reprioritise(ctx context.Context, request PriorityRequest) (*CommandInfo, error) {
	return s.changeStored(ctx, CommandRequest{request.CommandID}, "reorder commands",
		func(state *decide.State, who Identity, id string) (model.StoredCommand, error) {
			return state.Reprioritise(who, id, request.Priority)
		})
}

// DismissDeadLetter drops a dead letter; its state becomes "cancelled".
func (s *Session) DismissDeadLetter(ctx context.Context, request CommandRequest) (*CommandInfo, error) {
	return s.changeStored(ctx, request, "dismiss dead letters", (*decide.State).Dismiss)
}

func (s *Session) changeStored(ctx context.Context, request CommandRequest, action string,
	change func(*decide.State, Identity, string) (model.StoredCommand, error),
) (*CommandInfo, error) {
	if err := cmp.Or(s.mustWrite(action), checkID("command_id", request.CommandID)); err != nil {
		return nil, err
	}
	stored, err := write(ctx, s, sequencer.Job{}, func(state *decide.State) (model.StoredCommand, error) {
		return change(state, s.who, request.CommandID)
	})
	if err != nil {
		return nil, err
	}
	return new(describeCommand(&stored, leastEntityBytes)), nil
}

// RetryRequest names a dead letter to apply.
type RetryRequest struct {
	CommandID string `json:"command_id"`
	ClaimID   string `json:"claim_id,omitempty" jsonschema_description:"Your claim, if it covers what the command writes."`
}

// RetryDeadLetter checks a dead letter afresh under the session's rights and applies it, once.
func (s *Session) RetryDeadLetter(ctx context.Context, request RetryRequest) (*Result, error) {
	if err := cmp.Or(s.mustWrite("retry dead letters"), checkID("command_id", request.CommandID), model.CheckName("claim_id", request.ClaimID)); err != nil {
		return nil, err
	}
	return observed(s, "dlq_retry", func() (*Result, error) {
		return write(ctx, s, sequencer.Job{}, func(state *decide.State) (*Result, error) {
			return state.Retry(s.who, request.CommandID, request.ClaimID)
		})
	})
}

// Queue lists the queued commands in the order in which they will get their turn.
func (s *Session) Queue(ctx context.Context, page Page) (*CommandList, error) {
	return s.listCommands(ctx, page, "queue", func(view *store.View, at position) ([]*model.StoredCommand, bool, int64, error) {
		if page.Cursor == "" {
			at.Rank = math.MaxInt64
		}
		commands, more, err := view.Queue(ctx, at.Rank, at.Offset, page.items())
		return commands, more, view.Workspace.Queued, err
	})
}

// DeadLetters lists the dead letters, newest first.
func (s *Session) DeadLetters(ctx context.Context, page Page) (*CommandList, error) {
	return s.listCommands(ctx, page, "dlq", func(view *store.View, at position) ([]*model.StoredCommand, bool, int64, error) {
		commands, more, err := view.DeadLetters(ctx, cmp.Or(at.Offset, math.MaxInt64), page.items())
		return commands, more, view.Workspace.DeadLetters, err
	})
}

func (s *Session) listCommands(ctx context.Context, page Page, name string,
	load func(*store.View, position) (commands []*model.StoredCommand, more bool, total int64, err error),
) (*CommandList, error) {
	at, err := page.start(name)
	if err != nil {
		return nil, err
	}
	return read(ctx, s, func(view *store.View) (*CommandList, error) {
		commands, more, total, err := load(view, at)
		if err != nil {
			return nil, err
		}
		entries, cut := fit(page, slicesx.Map(commands, func(c *model.StoredCommand) CommandInfo { return describeCommand(c, page.share(len(commands))) }))
		list := &CommandList{Entries: entries, Total: total}
		if more || cut {
			last := commands[len(entries)-1]
			list.NextCursor = position{List: name, Rank: last.Priority, Offset: last.Ordinal}.cursor()
		}
		return list, nil
	})
}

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

// CommandRequest names a command by the CommandID of its [Result] or [CommandInfo].
type CommandRequest struct {
	CommandID string `json:"command_id"`
}

// CommandInfo describes a command and what has become of it. Which fields are set depends on its State.
type CommandInfo struct {
	CommandID string `json:"command_id"`
	// State is "queued", "applied", "dead_lettered" or "cancelled".
	State         string `json:"state"`
	AgentID       string `json:"agent_id"`
	CorrelationID string `json:"correlation_id"`
	// Command is the JSON of the command as it was sent. It is empty once the command has been applied.
	Command json.RawMessage `json:"command,omitempty"`

	// Priority orders the queue, highest first. QueuedAt and ExpiresAt are set while the command is queued, and it
	// becomes a dead letter if it is still there at ExpiresAt.
	Priority  int64     `json:"priority,omitempty"`
	QueuedAt  time.Time `json:"queued_at,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`

	// EventID and Seq identify the event of an applied command, and Reverted says whether that has been undone.
	EventID  string `json:"event_id,omitempty"`
	Seq      int64  `json:"seq,omitempty"`
	Reverted bool   `json:"reverted,omitempty"`

	// FailureReason, FailureMessage and FailedAt say why and when a dead letter failed.
	FailureReason  string    `json:"failure_reason,omitempty"`
	FailureMessage string    `json:"failure_message,omitempty"`
	Attempts       int64     `json:"attempts,omitempty"`
	FailedAt       time.Time `json:"failed_at,omitzero"`
	// Notice is set if the payload was left out of Command to keep the reply small.
	Notice string `json:"notice,omitempty"`
}

// CommandList is a page of the queue or of the dead letters. Total counts the entries on all pages.
type CommandList struct {
	Entries    []CommandInfo `json:"entries"`
	Total      int64         `json:"total"`
	NextCursor string        `json:"next_cursor,omitempty"`
}

// describeCommand converts a stored command for a reply, leaving out the payload if the command takes over size bytes.
// It always leaves out the claim id, because agents that share an identity must not learn each other's.
func describeCommand(stored *model.StoredCommand, size int) CommandInfo {
	info := CommandInfo{
		CommandID: stored.ID, State: stored.State, AgentID: stored.Sender.Agent,
		CorrelationID: stored.CorrelationID, Priority: stored.Priority, Attempts: stored.Attempts,
	}
	switch stored.State {
	case model.StateQueued:
		info.QueuedAt, info.ExpiresAt = stored.StoredAt.Time(), stored.ExpiresAt.Time()
	case model.StateDeadLettered:
		info.FailureReason, info.FailureMessage = stored.FailureReason, stored.FailureMessage
		info.FailedAt = stored.FailedAt.Time()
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

// Command reports what has become of a command that was applied, queued or dead-lettered.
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
		if err != nil {
			return nil, err
		}
		if stored == nil && (event == nil || event.CommandID != id) {
			return nil, decide.UnknownCommand(id)
		}
		if event != nil {
			info.AgentID, info.CorrelationID = event.Agent, event.CorrelationID
			info.EventID, info.Reverted = event.ID, event.RevertedBy != ""
		}
		return &info, nil
	})
}

// CancelCommand removes a command from the queue. If the command has already left the queue, nothing changes and the
// reply's State says what became of it.
func (s *Session) CancelCommand(ctx context.Context, request CommandRequest) (*CommandInfo, error) {
	// An id with a seq in it belongs to a command that was applied at once, and so was never stored in the queue.
	if model.SeqIn(request.CommandID) != 0 && s.who.Role.Writes() {
		return s.Command(ctx, request)
	}
	return s.changeStoredCommand(ctx, request, "cancel commands", (*decide.State).Cancel)
}

// PriorityRequest is the argument of [Session.Reprioritise]. A command with a higher priority runs first.
type PriorityRequest struct {
	CommandID string `json:"command_id"`
	Priority  int64  `json:"priority"`
}

// Reprioritise gives a queued command a new priority. If the command has already left the queue, nothing changes and
// the reply's State says what became of it.
func (s *Session) Reprioritise(ctx context.Context, request PriorityRequest) (*CommandInfo, error) {
	return s.changeStoredCommand(ctx, CommandRequest{request.CommandID}, "reorder commands",
		func(state *decide.State, who Identity, id string) (model.StoredCommand, error) {
			return state.Reprioritise(who, id, request.Priority)
		})
}

// DismissDeadLetter discards a dead letter without applying it. Its state becomes "cancelled".
func (s *Session) DismissDeadLetter(ctx context.Context, request CommandRequest) (*CommandInfo, error) {
	return s.changeStoredCommand(ctx, request, "dismiss dead letters", (*decide.State).Dismiss)
}

// changeStoredCommand commits a change to a queued command or a dead letter. action names the change in a refusal.
func (s *Session) changeStoredCommand(ctx context.Context, request CommandRequest, action string,
	change func(*decide.State, Identity, string) (model.StoredCommand, error),
) (*CommandInfo, error) {
	if err := cmp.Or(s.requireWriter(action), checkID("command_id", request.CommandID)); err != nil {
		return nil, err
	}
	stored, err := write(ctx, s, sequencer.Job{}, func(state *decide.State) (model.StoredCommand, error) {
		return change(state, s.who, request.CommandID)
	})
	if err != nil {
		return nil, err
	}
	return new(describeCommand(&stored, minEntityBytes)), nil
}

// RetryRequest is the argument of [Session.RetryDeadLetter].
type RetryRequest struct {
	CommandID string `json:"command_id"`
	ClaimID   string `json:"claim_id,omitempty" jsonschema_description:"Your claim, if it covers what the command writes."`
}

// RetryDeadLetter checks a dead letter again, with this session's rights instead of its sender's, and applies it. A
// dead letter is applied at most once, however often it is retried.
func (s *Session) RetryDeadLetter(ctx context.Context, request RetryRequest) (*Result, error) {
	err := cmp.Or(
		s.requireWriter("retry dead letters"),
		checkID("command_id", request.CommandID),
		model.CheckName("claim_id", request.ClaimID),
	)
	if err != nil {
		return nil, err
	}
	return observed(s, "dlq_retry", func() (*Result, error) {
		return write(ctx, s, sequencer.Job{}, func(state *decide.State) (*Result, error) {
			return state.Retry(s.who, request.CommandID, request.ClaimID)
		})
	})
}

// Queue lists the queued commands in the order in which they will be tried: by priority, and then by arrival.
func (s *Session) Queue(ctx context.Context, page Page) (*CommandList, error) {
	load := func(view *store.View, at position) ([]*model.StoredCommand, bool, int64, error) {
		if page.Cursor == "" {
			at.Rank = math.MaxInt64
		}
		commands, more, err := view.Queue(ctx, at.Rank, at.Offset, page.maxItems())
		return commands, more, view.Workspace.Queued, err
	}
	return s.listCommands(ctx, page, "queue", load)
}

// DeadLetters lists the dead letters, newest first. A dead letter is a command that is kept for review, because it
// failed or expired in the queue, or because its sender's role did not allow it.
func (s *Session) DeadLetters(ctx context.Context, page Page) (*CommandList, error) {
	load := func(view *store.View, at position) ([]*model.StoredCommand, bool, int64, error) {
		commands, more, err := view.DeadLetters(ctx, cmp.Or(at.Offset, math.MaxInt64), page.maxItems())
		return commands, more, view.Workspace.DeadLetters, err
	}
	return s.listCommands(ctx, page, "dlq", load)
}

// listCommands returns a page of the named list. Its cursor holds the last command's priority in Rank, and that
// command's ordinal in Offset.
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
		describe := func(c *model.StoredCommand) CommandInfo {
			return describeCommand(c, page.bytesPerItem(len(commands)))
		}
		entries, cut := fitPage(page, slicesx.Map(commands, describe))
		list := &CommandList{Entries: entries, Total: total}
		if more || cut {
			last := commands[len(entries)-1]
			list.NextCursor = position{List: name, Rank: last.Priority, Offset: last.Ordinal}.cursor()
		}
		return list, nil
	})
}

package store

import (
	"context"
	"errors"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

const commandColumns = "command_id, state, ordinal, priority, correlation_id, stored_at, expires_at, wake_at, " +
	"blocked_by, attempts, sender, reply, body"

var (
	commandTable    = upsert("stored_commands", "workspace, command_id", "workspace, "+commandColumns)
	deadLetterTable = upsert("dead_letter_commands", "workspace, command_id",
		"workspace, command_id, ordinal, failure_reason, failure_message, failed_at")

	commandsByID = "SELECT " + qualified("c", commandColumns) +
		", coalesce(d.failure_reason, ''), coalesce(d.failure_message, ''), coalesce(d.failed_at, 0)" +
		" FROM TEXTS($2) CROSS JOIN stored_commands c" +
		" LEFT JOIN dead_letter_commands d ON d.workspace = c.workspace AND d.command_id = c.command_id" +
		" WHERE c.workspace = $1 AND c.command_id = l.value"
)

func commandRow(workspace string, c *model.StoredCommand) []any {
	return []any{
		workspace, c.ID, c.State, c.Ordinal, c.Priority, c.CorrelationID, int64(c.StoredAt), int64(c.ExpiresAt),
		int64(c.WakeAt), c.BlockedBy, c.Attempts, jsonx.Encode(c.Sender), c.Reply, c.Body,
	}
}

func scanCommand(row backend.Row) (*model.StoredCommand, error) {
	c := &model.StoredCommand{}
	var sender string
	err := row.Scan(&c.ID, &c.State, &c.Ordinal, &c.Priority, &c.CorrelationID,
		(*int64)(&c.StoredAt), (*int64)(&c.ExpiresAt), (*int64)(&c.WakeAt), &c.BlockedBy, &c.Attempts,
		&sender, &c.Reply, &c.Body, &c.FailureReason, &c.FailureMessage, (*int64)(&c.FailedAt))
	return c, errors.Join(err, decodeUnlessEmpty(sender, &c.Sender))
}

// Command returns the stored command with the given id, or nil. Only queued and dead-lettered commands get stored.
func (v *View) Command(ctx context.Context, id string) (*model.StoredCommand, error) {
	return first(ctx, v, scanCommand, commandsByID, jsonx.List([]string{id}))
}

// maxPageBodyBytes limits the memory of one page of stored commands, whose bodies may be large.
const maxPageBodyBytes = 32 << 20

// commandPage runs a query for command ids and body sizes, and then loads those commands in the same order. The query
// gets its row limit as $2, so args start at $3. more reports that there were further rows, or that some did not fit.
func (v *View) commandPage(
	ctx context.Context, limit int, sql string, args ...any,
) (page []*model.StoredCommand, more bool, err error) {
	type sized struct {
		id   string
		size int64
	}
	candidates, err := list(ctx, v, func(row backend.Row) (c sized, err error) {
		err = row.Scan(&c.id, &c.size)
		return c, err
	}, sql, append([]any{int64(limit + 1)}, args...)...)
	if err != nil || len(candidates) == 0 {
		return nil, false, err
	}
	var ids []string
	position := map[string]int{}
	bytesLeft := int64(maxPageBodyBytes)
	for _, candidate := range candidates {
		if len(ids) == limit || bytesLeft <= 0 {
			break
		}
		position[candidate.id] = len(ids)
		ids = append(ids, candidate.id)
		bytesLeft -= candidate.size
	}
	commands, err := list(ctx, v, scanCommand, commandsByID, jsonx.List(ids))
	if err != nil {
		return nil, false, err
	}
	page = make([]*model.StoredCommand, len(ids))
	for _, command := range commands {
		page[position[command.ID]] = command
	}
	return page, len(ids) < len(candidates), nil
}

const (
	queuedCommands = "SELECT command_id, octet_length(body) FROM stored_commands " +
		"WHERE workspace = $1 AND state = 'queued'"
	dispatchOrder = " ORDER BY priority DESC, ordinal LIMIT $2"
)

// DueCommands returns the queued commands that should be tried now, in dispatch order: those whose wake-up time has
// come, and those that are blocked by a claim that is not among heldClaims. It also reports whether there are more.
func (v *View) DueCommands(ctx context.Context, heldClaims []string, limit int) ([]*model.StoredCommand, bool, error) {
	const isDue = " AND (wake_at <= $3 OR blocked_by <> '' AND blocked_by NOT IN (SELECT l.value FROM TEXTS($4)))"
	return v.commandPage(ctx, limit, queuedCommands+isDue+dispatchOrder, int64(v.Now), jsonx.List(heldClaims))
}

// NextWake returns the first future time at which a queued command is due, or 0.
func (v *View) NextWake(ctx context.Context) (model.Micros, error) {
	at, err := first(ctx, v, scanOne[int64], "SELECT wake_at FROM stored_commands "+
		"WHERE workspace = $1 AND state = 'queued' AND wake_at > $2 ORDER BY wake_at LIMIT 1", int64(v.Now))
	return model.Micros(at), err
}

// Queue returns the queued commands that come after the given priority and ordinal in dispatch order, and reports
// whether there are more.
func (v *View) Queue(ctx context.Context, priority, ordinal int64, limit int) ([]*model.StoredCommand, bool, error) {
	const comesAfter = " AND priority <= $3 AND (priority < $3 OR ordinal > $4)"
	return v.commandPage(ctx, limit, queuedCommands+comesAfter+dispatchOrder, priority, ordinal)
}

// QueuedOfRun returns the ids of a run's first queued commands.
func (v *View) QueuedOfRun(ctx context.Context, correlationID string, limit int) ([]string, error) {
	return list(ctx, v, scanOne[string], "SELECT command_id FROM stored_commands "+
		"WHERE workspace = $1 AND state = 'queued' AND correlation_id = $3"+dispatchOrder, int64(limit), correlationID)
}

// EachQueued calls visit for every queued command, in no particular order.
func (v *View) EachQueued(ctx context.Context, visit func(id string, priority int64)) error {
	return v.tx.Run(ctx, backend.Statement{
		SQL:  "SELECT command_id, priority FROM stored_commands WHERE workspace = $1 AND state = 'queued'",
		Args: []any{v.Workspace.Name},
		Each: func(row backend.Row) error {
			var id string
			var priority int64
			err := row.Scan(&id, &priority)
			visit(id, priority)
			return err
		},
	})
}

// DeadLetters returns the dead letters with an ordinal below before, newest first, and reports whether there are more.
func (v *View) DeadLetters(ctx context.Context, before int64, limit int) ([]*model.StoredCommand, bool, error) {
	const sql = "SELECT c.command_id, octet_length(c.body) FROM dead_letter_commands d CROSS JOIN stored_commands c " +
		"WHERE d.workspace = $1 AND d.ordinal < $3 AND c.workspace = $1 AND c.command_id = d.command_id " +
		"ORDER BY d.ordinal DESC LIMIT $2"
	return v.commandPage(ctx, limit, sql, before)
}

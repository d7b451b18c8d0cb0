package decide_test

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

var (
	startTime    = model.Micros(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro())
	builtinTypes = schemas.NewRegistry()
)

// memoryStore stands in for the SQL store and the sequencer. It holds rows by value and hands out copies, so a
// change survives a transaction only if the decision put it in State.Out.
type memoryStore struct {
	now       model.Micros
	workspace model.Workspace
	types     *schemas.Registry

	entities    map[string]model.Entity
	records     []model.Record
	events      map[int64]model.Event
	receipts    map[model.ReceiptKey]model.Receipt
	commands    map[string]model.StoredCommand
	claims      map[string]model.Claim
	runs        map[string]model.RunStatus
	customTypes map[string]*schemas.Type

	// loads lists what the last transaction asked for, in order.
	loads []model.Need
}

func newMemoryStore() *memoryStore {
	return &memoryStore{
		now: startTime, workspace: model.NewWorkspace("test", startTime), types: builtinTypes,
		entities: map[string]model.Entity{}, events: map[int64]model.Event{},
		receipts: map[model.ReceiptKey]model.Receipt{}, commands: map[string]model.StoredCommand{},
		claims: map[string]model.Claim{}, runs: map[string]model.RunStatus{}, customTypes: map[string]*schemas.Type{},
	}
}

// transact runs work on a fresh State and commits the result. Unlike the sequencer it loads nothing in advance, so
// every decision has to ask for each row that it reads.
func (m *memoryStore) transact(t *testing.T, work func(*decide.State)) {
	m.loads = nil
	state := decide.NewState(m.workspace, m.now, m.types, m.liveClaims())
	state.ExpireClaims()
	work(state)
	if state.Workspace == m.workspace {
		// The sequencer skips the commit in this case, so any write would be lost.
		require.Equal(t, model.NewWrites(), state.Out, "rows changed but the workspace's row did not")
		return
	}
	m.commit(t, state)
	m.verify(t)
}

// decideWithLoads repeats a decision until it has all the rows that it reads.
func (m *memoryStore) decideWithLoads(t *testing.T, state *decide.State, decision func() error) error {
	for {
		before := state.Workspace
		err := decision()
		need := state.TakeNeed()
		if !errors.Is(err, decide.ErrNotLoaded) {
			return err
		}
		require.False(t, need.Empty(), "ErrNotLoaded must say what to load")
		require.Equal(t, before, state.Workspace, "ErrNotLoaded must change nothing")
		require.Less(t, len(m.loads), 100, "the decision keeps asking for more")
		m.loads = append(m.loads, need)
		state.AddLoaded(need, m.load(need))
	}
}

// decideAlone runs one decision in a transaction of its own.
func decideAlone[T any](t *testing.T, m *memoryStore, decision func(*decide.State) (T, error)) (reply T, err error) {
	m.transact(t, func(state *decide.State) {
		err = m.decideWithLoads(t, state, func() (err error) {
			reply, err = decision(state)
			return err
		})
	})
	return reply, err
}

func (m *memoryStore) load(need model.Need) model.Loaded {
	found := model.Loaded{
		Entities: copiesOf(m.entities, need.Entities), Receipts: copiesOf(m.receipts, need.Receipts),
		Commands: copiesOf(m.commands, need.Commands), Claims: copiesOf(m.claims, need.Claims),
		Events: copiesOf(m.events, need.Events), Runs: copiesOf(m.runs, need.Runs),
	}
	for _, entity := range m.sortedEntities() {
		hasKey := entity.Key != "" && slices.Contains(need.Keys, entity.Key)
		if hasKey || slices.ContainsFunc(need.EdgesOf, entity.Touches) {
			found.Entities = append(found.Entities, entity)
		}
		if entity.Kind == model.KindNode && slices.Contains(need.TypesInUse, entity.Type) {
			found.TypesInUse = append(found.TypesInUse, entity.Type)
		}
	}
	return found
}

func copiesOf[K comparable, V any](rows map[K]V, keys []K) []*V {
	var copies []*V
	for _, key := range keys {
		if row, ok := rows[key]; ok {
			copies = append(copies, &row)
		}
	}
	return copies
}

func sortedCopies[K cmp.Ordered, V any](rows map[K]V) []*V {
	return copiesOf(rows, slices.Sorted(maps.Keys(rows)))
}

func saveAll[K comparable, V any](rows map[K]V, changed map[K]*V) {
	for key, row := range changed {
		rows[key] = *row
	}
}

func (m *memoryStore) commit(t *testing.T, state *decide.State) {
	out := state.Out
	m.workspace = state.Workspace
	saveAll(m.entities, out.Entities)
	saveAll(m.receipts, out.Receipts)
	saveAll(m.commands, out.Commands)
	saveAll(m.claims, out.Claims)
	for _, record := range out.Records {
		m.records = append(m.records, *record)
	}
	for _, event := range out.Events {
		m.events[event.Seq] = *event
	}
	for seq, revertedBy := range out.RevertedBy {
		event := m.events[seq]
		event.RevertedBy = revertedBy
		m.events[seq] = event
	}
	for name, custom := range out.Types {
		compiled, err := schemas.Compile(custom.Definition)
		require.NoError(t, err)
		m.customTypes[name] = compiled
		m.types = schemas.NewRegistry(slices.Collect(maps.Values(m.customTypes))...)
	}
}

// verify checks what must hold after every commit: each entity equals the replay of its history, no edge lacks an
// end, and the workspace's counts are right.
func (m *memoryStore) verify(t *testing.T) {
	var nodes, edges int64
	for _, entity := range m.sortedEntities() {
		var replay decide.Replay
		for _, record := range m.history(entity.ID) {
			require.Empty(t, replay.Step(record), entity.ID)
		}
		require.Empty(t, replay.Compare(entity), entity.ID)
		if entity.IsNode() {
			nodes++
		}
		if entity.IsEdge() {
			edges++
			source, target := m.entities[entity.SourceID], m.entities[entity.TargetID]
			require.True(t, source.IsNode() && target.IsNode(), "edge %s lacks an end", entity.ID)
		}
	}
	require.Equal(t, nodes, m.workspace.Nodes, "nodes")
	require.Equal(t, edges, m.workspace.Edges, "edges")
	require.Len(t, m.commandsIn(model.StateQueued), int(m.workspace.Queued))
	require.Len(t, m.commandsIn(model.StateDeadLettered), int(m.workspace.DeadLetters))
}

func (m *memoryStore) sortedEntities() []*model.Entity { return sortedCopies(m.entities) }

// liveClaims returns the held and waiting claims, oldest first.
func (m *memoryStore) liveClaims() []*model.Claim {
	claims := slices.DeleteFunc(sortedCopies(m.claims), func(claim *model.Claim) bool { return !claim.Live() })
	slices.SortFunc(claims, func(a, b *model.Claim) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	return claims
}

// commandsIn returns the stored commands in one state, by priority and then arrival.
func (m *memoryStore) commandsIn(state string) []*model.StoredCommand {
	commands := slices.DeleteFunc(sortedCopies(m.commands), func(c *model.StoredCommand) bool {
		return c.State != state
	})
	slices.SortFunc(commands, func(a, b *model.StoredCommand) int {
		return cmp.Or(cmp.Compare(b.Priority, a.Priority), cmp.Compare(a.Ordinal, b.Ordinal))
	})
	return commands
}

// history returns copies of an entity's records, oldest first.
func (m *memoryStore) history(id string) []*model.Record {
	var records []*model.Record
	for _, record := range m.records {
		if record.After.ID == id {
			records = append(records, &record)
		}
	}
	return records
}

// historyTails returns the entities that some events touched and, like the SQL store, only as much of each one's
// history as reverting those events needs.
func (m *memoryStore) historyTails(events []*model.Event) (ids []string, tails map[string]*model.HistoryTail) {
	tails = map[string]*model.HistoryTail{}
	for _, record := range m.records {
		id := record.After.ID
		if tails[id] == nil && slices.ContainsFunc(events, func(e *model.Event) bool { return e.Seq == record.Seq }) {
			ids, tails[id] = append(ids, id), tailFrom(m.history(id), record.Seq)
		}
	}
	return ids, tails
}

// tailFrom returns the records from seq on, and also the earlier ones that a revert among them reaches back to.
func tailFrom(records []*model.Record, seq int64) *model.HistoryTail {
	for i, record := range slices.Backward(records) {
		if record.Seq < seq {
			return &model.HistoryTail{Base: record.After, Records: records[i+1:]}
		}
		seq = min(seq, record.EarliestSeq())
	}
	return &model.HistoryTail{Records: records}
}

// sweep runs the queued commands that are due, as the sequencer does, and returns their ids in order.
func (m *memoryStore) sweep(t *testing.T, lockTimedOut bool) (tried []string) {
	m.transact(t, func(state *decide.State) {
		if !state.Due() {
			return
		}
		var nextWake model.Micros
		for _, stored := range m.commandsIn(model.StateQueued) {
			blocked := slices.ContainsFunc(state.Claims, func(c *model.Claim) bool { return c.ID == stored.BlockedBy })
			if stored.WakeAt > m.now && (blocked || stored.BlockedBy == "") {
				nextWake = min(cmp.Or(nextWake, stored.WakeAt), stored.WakeAt)
				continue
			}
			plan, refused := state.Readmit(stored)
			run := func() error { return state.RunQueued(stored, plan, refused, lockTimedOut) }
			require.NoError(t, m.decideWithLoads(t, state, run))
			tried = append(tried, stored.ID)
		}
		state.Reschedule(nextWake)
	})
	return tried
}

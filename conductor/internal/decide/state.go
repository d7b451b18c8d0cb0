// Package decide holds the engine's rules for writes, claims, queued commands and reverts. Given the loaded state
// of a workspace, a request and the time, it returns the reply and the rows to write. It does no I/O and reads no
// clock or random source, so the same input always gives the same decision.
//
// State is loaded on demand. A decision that reads something which is not loaded changes nothing and returns
// ErrNotLoaded. The caller fetches what State.TakeNeed lists, passes it to State.AddLoaded, and repeats the call.
//
// State.Submit is the entry point for commands, and history.go explains how reverts work. The transcripts in
// testdata show the rules by example.
package decide

import (
	"errors"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

// ErrNotLoaded tells the caller to load what State.TakeNeed lists and then repeat the same call.
var ErrNotLoaded = errors.New("the decision needs state that is not loaded")

// State is the in-memory view of one workspace during one transaction. The transaction decides a group of requests
// in order, and each request sees the changes of those before it.
type State struct {
	Workspace model.Workspace
	Now       model.Micros
	Types     *schemas.Registry
	// Claims lists every claim that is held or waiting, oldest first.
	Claims []*model.Claim
	// Out collects the rows that the transaction must write.
	Out *model.Writes
	// Backlog is true while some queued commands are ready to run but have not run yet. New commands sent with
	// queue: true are then queued too, so that they do not overtake the older ones.
	Backlog bool

	// need lists what the current decision has tried to read but is not loaded.
	need model.Need
	// These maps cache rows from the store. A missing key has not been loaded yet, and a nil value means that the
	// store has no such row.
	entities    map[string]*model.Entity
	receipts    map[model.ReceiptKey]*model.Receipt
	commands    map[string]*model.StoredCommand
	endedClaims map[string]*model.Claim
	events      map[int64]*model.Event
	typesInUse  map[string]bool
	runStatuses map[string]*model.RunStatus
	// byKey finds nodes by their natural key, and byNode finds edges by the id of either end.
	byKey  index
	byNode index
}

// index maps a natural key or a node id to the ids of entities that may match it. Entries are never removed, so
// one may be out of date or left by a refused command. Callers must check each entity that they get.
type index struct {
	loaded     map[string]bool
	candidates map[string][]string
}

func newIndex() index { return index{map[string]bool{}, map[string][]string{}} }

// lookup returns the sorted candidate ids for key. If the store has not been asked about key yet, it also appends
// key to missing.
func (x index) lookup(key string, missing *[]string) []string {
	if !x.loaded[key] {
		*missing = append(*missing, key)
	}
	ids := slices.Clone(x.candidates[key])
	slices.Sort(ids)
	return slices.Compact(ids)
}

// NewState returns the state for a new transaction. claims must be all live claims of the workspace; decisions
// modify them in place.
func NewState(workspace model.Workspace, now model.Micros, types *schemas.Registry, claims []*model.Claim) *State {
	return &State{
		Workspace: workspace, Now: now, Types: types, Claims: claims, Out: model.NewWrites(),
		entities: map[string]*model.Entity{}, receipts: map[model.ReceiptKey]*model.Receipt{},
		commands: map[string]*model.StoredCommand{}, endedClaims: map[string]*model.Claim{},
		events: map[int64]*model.Event{}, typesInUse: map[string]bool{}, runStatuses: map[string]*model.RunStatus{},
		byKey: newIndex(), byNode: newIndex(),
	}
}

// TakeNeed returns the list of rows that the last decision needed but did not have, and clears it.
func (s *State) TakeNeed() model.Need {
	need := s.need
	s.need = model.Need{}
	return need
}

// AddLoaded caches the rows that the store found for a load request, and remembers that the other requested rows
// do not exist. It never replaces a cached row, because this transaction may already have changed it.
func (s *State) AddLoaded(need model.Need, found model.Loaded) {
	for _, entity := range found.Entities {
		if _, known := s.entities[entity.ID]; !known {
			s.entities[entity.ID] = entity
			s.addToIndexes(entity)
		}
	}
	markKnown(s.entities, need.Entities)
	addToCache(s.receipts, need.Receipts, found.Receipts,
		func(r *model.Receipt) model.ReceiptKey { return r.ReceiptKey })
	addToCache(s.commands, need.Commands, found.Commands, func(c *model.StoredCommand) string { return c.ID })
	addToCache(s.endedClaims, need.Claims, found.Claims, func(c *model.Claim) string { return c.ID })
	addToCache(s.events, need.Events, found.Events, func(e *model.Event) int64 { return e.Seq })
	addToCache(s.runStatuses, need.Runs, found.Runs, func(r *model.RunStatus) string { return r.ID })
	for _, name := range need.TypesInUse {
		s.typesInUse[name] = slices.Contains(found.TypesInUse, name)
	}
	for _, key := range need.Keys {
		s.byKey.loaded[key] = true
	}
	for _, id := range need.EdgesOf {
		s.byNode.loaded[id] = true
	}
}

// addToCache adds the found rows that are not cached yet, and marks the other requested keys as not existing.
func addToCache[K comparable, V any](into map[K]*V, asked []K, found []*V, keyOf func(*V) K) {
	for _, value := range found {
		if _, known := into[keyOf(value)]; !known {
			into[keyOf(value)] = value
		}
	}
	markKnown(into, asked)
}

// markKnown stores nil, meaning "does not exist", for each requested key that is not in the cache.
func markKnown[K comparable, V any](into map[K]*V, asked []K) {
	for _, key := range asked {
		if _, known := into[key]; !known {
			into[key] = nil
		}
	}
}

// lookup returns the cached value for key. If key has not been loaded, it appends key to missing and returns the
// zero value; the decision then ends in ErrNotLoaded.
func lookup[K comparable, V any](known map[K]V, key K, missing *[]K) V {
	value, ok := known[key]
	if !ok {
		*missing = append(*missing, key)
	}
	return value
}

// addToIndexes makes an edge findable by its ends, and a node by its natural key. It ignores nil.
func (s *State) addToIndexes(entity *model.Entity) {
	if entity.IsEdge() {
		s.byNode.candidates[entity.SourceID] = append(s.byNode.candidates[entity.SourceID], entity.ID)
		s.byNode.candidates[entity.TargetID] = append(s.byNode.candidates[entity.TargetID], entity.ID)
	}
	if entity != nil && entity.Key != "" {
		s.byKey.candidates[entity.Key] = append(s.byKey.candidates[entity.Key], entity.ID)
	}
}

func (s *State) entity(id string) *model.Entity { return lookup(s.entities, id, &s.need.Entities) }
func (s *State) event(seq int64) *model.Event   { return lookup(s.events, seq, &s.need.Events) }

func (s *State) command(id string) *model.StoredCommand {
	return lookup(s.commands, id, &s.need.Commands)
}

// notLoadedOr returns ErrNotLoaded if the decision has read anything that is not loaded, and err otherwise. A
// decision calls it before it changes anything or refuses, because an answer based on missing rows may be wrong.
func (s *State) notLoadedOr(err error) error {
	if !s.need.Empty() {
		return ErrNotLoaded
	}
	return err
}

// Due reports whether it is time for a sweep, the pass that expires claims and runs queued commands.
func (s *State) Due() bool { return s.Workspace.DueAt != 0 && s.Workspace.DueAt <= s.Now }

// scheduleSweep makes sure that claims and queued commands are checked again no later than the given time.
func (s *State) scheduleSweep(at model.Micros) {
	if s.Workspace.DueAt == 0 || at < s.Workspace.DueAt {
		s.Workspace.DueAt = at
	}
}

// NextOrdinal returns the next value of the workspace's counter. Claims, stored commands and the rows of the run
// and workflow layers are numbered with it, so that they can be sorted by arrival.
func (s *State) NextOrdinal() int64 {
	s.Workspace.Ordinal++
	return s.Workspace.Ordinal
}

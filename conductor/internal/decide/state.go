// Package decide is the pure core: it turns loaded state, a request and a time into a reply and
// rows to write. It does no I/O and reads no clock or random source.
//
// A decision that looks at something not yet loaded changes nothing and returns ErrNotLoaded.
// The caller then loads TakeNeed, passes the result to Absorb, and asks again.
package decide

import (
	"errors"
	"slices"

	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

// ErrNotLoaded asks the caller to load more and decide again.
var ErrNotLoaded = errors.New("the decision needs state that is not loaded")

// State is a workspace as one group of requests sees it, the group's own changes included.
type State struct {
	Workspace model.Workspace
	Now       model.Micros
	Types     *schemas.Registry
	// Claims holds every live claim, oldest first.
	Claims []*model.Claim
	Out    *model.Writes
	// Backlog is set while queued commands are due but have not had their turn.
	Backlog bool

	need model.Need
	// In these maps a nil value is known not to exist.
	entities    map[string]*model.Entity
	receipts    map[model.ReceiptKey]*model.Receipt
	commands    map[string]*model.StoredCommand
	endedClaims map[string]*model.Claim
	events      map[int64]*model.Event
	typesInUse  map[string]bool
	gates       map[string]*model.RunStatus
	byKey       index
	byNode      index
}

// index maps a natural key or a node to candidate entities. Candidates may be stale or come from a
// refused command, so readers check each against the entity itself.
type index struct {
	loaded     map[string]bool
	candidates map[string][]string
}

func newIndex() index { return index{map[string]bool{}, map[string][]string{}} }

func (x index) lookup(key string, missing *[]string) []string {
	if !x.loaded[key] {
		*missing = append(*missing, key)
	}
	ids := slices.Clone(x.candidates[key])
	slices.Sort(ids)
	return slices.Compact(ids)
}

// NewState starts a group. It takes ownership of the claims.
func NewState(workspace model.Workspace, now model.Micros, types *schemas.Registry, claims []*model.Claim) *State {
	return &State{
		Workspace: workspace, Now: now, Types: types, Claims: claims, Out: model.NewWrites(),
		entities: map[string]*model.Entity{}, receipts: map[model.ReceiptKey]*model.Receipt{},
		commands: map[string]*model.StoredCommand{}, endedClaims: map[string]*model.Claim{},
		events: map[int64]*model.Event{}, typesInUse: map[string]bool{}, gates: map[string]*model.RunStatus{},
		byKey: newIndex(), byNode: newIndex(),
	}
}

// TakeNeed returns what the last decision lacked.
func (s *State) TakeNeed() model.Need {
	need := s.need
	s.need = model.Need{}
	return need
}

// AddLoaded adds what the store found. The group's own changes are newer, and stay.
func (s *State) AddLoaded(need model.Need, found model.Loaded) {
	for _, entity := range found.Entities {
		if _, known := s.entities[entity.ID]; !known {
			s.entities[entity.ID] = entity
			s.index(entity)
		}
	}
	markKnown(s.entities, need.Entities)
	absorb(s.receipts, need.Receipts, found.Receipts, func(r *model.Receipt) model.ReceiptKey { return r.ReceiptKey })
	absorb(s.commands, need.Commands, found.Commands, func(c *model.StoredCommand) string { return c.ID })
	absorb(s.endedClaims, need.Claims, found.Claims, func(c *model.Claim) string { return c.ID })
	absorb(s.events, need.Events, found.Events, func(e *model.Event) int64 { return e.Seq })
	absorb(s.gates, need.Runs, found.Runs, func(g *model.RunStatus) string { return g.ID })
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

func absorb[K comparable, V any](into map[K]*V, asked []K, found []*V, keyOf func(*V) K) {
	for _, value := range found {
		if _, known := into[keyOf(value)]; !known {
			into[keyOf(value)] = value
		}
	}
	markKnown(into, asked)
}

func markKnown[K comparable, V any](into map[K]*V, asked []K) {
	for _, key := range asked {
		if _, known := into[key]; !known {
			into[key] = nil
		}
	}
}

func lookup[K comparable, V any](known map[K]V, key K, missing *[]K) V {
	value, ok := known[key]
	if !ok {
		*missing = append(*missing, key)
	}
	return value
}

func (s *State) index(entity *model.Entity) {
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

// verdict is the last check before a decision changes anything: an answer reached on partial
// state, a refusal included, does not count.
func (s *State) verdict(err error) error {
	if !s.need.Empty() {
		return ErrNotLoaded
	}
	return err
}

// Due reports whether claims or queued commands need a sweep.
func (s *State) Due() bool { return s.Workspace.DueAt != 0 && s.Workspace.DueAt <= s.Now }

func (s *State) dueBy(at model.Micros) {
	if s.Workspace.DueAt == 0 || at < s.Workspace.DueAt {
		s.Workspace.DueAt = at
	}
}

func (s *State) nextOrdinal() int64 {
	s.Workspace.Ordinal++
	return s.Workspace.Ordinal
}

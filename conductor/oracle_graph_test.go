package conductor_test

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/admit"
)

// modelEntity is a node or an edge as plain values. CreatedSeq tells one incarnation of an id from another.
type modelEntity struct {
	ID, Type, Source, Target string
	CreatedSeq               int64
	Properties               map[string]any
}

func (e modelEntity) exists() bool { return e.ID != "" }
func (e modelEntity) isEdge() bool { return e.Source != "" }

// key returns a Domain's natural key, which also names the node if it has a custom id.
func (e modelEntity) key() string {
	if e.Type != "Domain" {
		return ""
	}
	return "domain:" + e.Properties["domain"].(string)
}

func (e modelEntity) equal(other modelEntity) bool { return reflect.DeepEqual(e, other) }

// modelWrite is one write to one property. verb is the payload's field, and noop means that it changed nothing.
type modelWrite struct {
	verb, property string
	value          any
	noop           bool
}

func (w modelWrite) assigns() bool { return w.verb == "properties" || w.verb == "unset" }

func (w modelWrite) fits(old any) bool {
	_, isNumber := old.(float64)
	_, isList := old.([]any)
	return old == nil || w.assigns() || w.verb == "increment" && isNumber || w.verb != "increment" && isList
}

func (e modelEntity) with(w modelWrite) modelEntity {
	e.Properties = maps.Clone(e.Properties)
	number, _ := e.Properties[w.property].(float64)
	list, isList := e.Properties[w.property].([]any)
	switch {
	case w.verb == "properties":
		e.Properties[w.property] = w.value
	case w.verb == "unset":
		delete(e.Properties, w.property)
	case w.verb == "increment":
		e.Properties[w.property] = number + w.value.(float64)
	case w.verb == "add_to_set" && !slices.Contains(list, w.value):
		e.Properties[w.property] = append(slices.Clone(list), w.value)
	case w.verb == "remove_from_set" && isList:
		e.Properties[w.property] = slices.DeleteFunc(slices.Clone(list),
			func(element any) bool { return element == w.value })
	}
	return e
}

// modelGraph holds what exists, by id.
type modelGraph map[string]modelEntity

func (g modelGraph) holder(key string) modelEntity {
	for _, entity := range g {
		if key != "" && entity.key() == key {
			return entity
		}
	}
	return modelEntity{}
}

func (g modelGraph) resolve(id string) string {
	if holder := g.holder(id); holder.exists() {
		return holder.ID
	}
	return id
}

// names returns the ids and keys through which a claim could cover the entity.
func (g modelGraph) names(e modelEntity) []string {
	return []string{e.ID, e.key(), e.Source, g[e.Source].key(), e.Target, g[e.Target].key()}
}

// inconsistencies lists the dangling edges and the nodes that share a key.
func (g modelGraph) inconsistencies() (ids []string) {
	isNode := func(id string) bool { return g[id].exists() && !g[id].isEdge() }
	keys := map[string]bool{}
	for id, e := range g {
		if e.isEdge() && (!isNode(e.Source) || !isNode(e.Target)) || e.key() != "" && keys[e.key()] {
			ids = append(ids, id)
		}
		keys[e.key()] = true
	}
	return ids
}

// differences lists the ids whose entities are not the same in both.
func (g modelGraph) differences(other modelGraph) []string {
	ids := slices.AppendSeq(slices.Collect(maps.Keys(g)), maps.Keys(other))
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id string) bool { return g[id].equal(other[id]) })
}

// modelOperation is one step of a command.
type modelOperation struct {
	commandType string
	// entity is what to create; otherwise only its ID counts.
	entity   modelEntity
	ifExists string
	writes   []modelWrite
	additive bool
}

// modelAttempt carries out one command on a copy of the graph.
type modelAttempt struct {
	graph   modelGraph
	seq     int64
	claimed func(names ...string) bool
	// refusals holds every reason to refuse; which of several is given is the engine's choice.
	refusals []conductor.Status
	// writes has a key for each entity that the command names or deletes.
	writes map[string][]modelWrite
	strict map[string]bool
}

func (a *modelAttempt) refuseIf(condition bool, status conductor.Status) {
	if condition {
		a.refusals = append(a.refusals, status)
	}
}

func (a *modelAttempt) touch(e modelEntity, additive bool) {
	a.refuseIf(a.claimed(a.graph.names(e)...), conductor.RegionBusy)
	a.writes[e.ID], a.strict[e.ID] = slices.Clip(a.writes[e.ID]), a.strict[e.ID] || !additive
}

func (a *modelAttempt) find(id string, edge bool) modelEntity {
	e := a.graph[a.graph.resolve(id)]
	a.refuseIf(!e.exists(), conductor.NotFound)
	a.refuseIf(e.exists() && e.isEdge() != edge, conductor.ValidationError)
	a.refuseIf(a.claimed(a.graph.names(e)...) || !e.exists() && a.claimed(id), conductor.RegionBusy)
	return e
}

func (a *modelAttempt) perform(op modelOperation) {
	verb, kind, _ := strings.Cut(op.commandType, "_")
	if verb == "create" {
		a.create(op)
		return
	}
	e := a.find(op.entity.ID, kind == "edge")
	if len(a.refusals) > 0 {
		return
	}
	if verb == "update" {
		a.update(e, op.writes, op.additive)
		return
	}
	for id, other := range a.graph {
		if id == e.ID || other.Source == e.ID || other.Target == e.ID {
			a.touch(other, false)
		}
	}
	maps.DeleteFunc(a.graph, func(id string, other modelEntity) bool {
		return id == e.ID || other.Source == e.ID || other.Target == e.ID
	})
}

func (a *modelAttempt) create(op modelOperation) {
	fresh := op.entity
	fresh.CreatedSeq = a.seq
	if fresh.isEdge() {
		fresh.Source, fresh.Target = a.find(fresh.Source, false).ID, a.find(fresh.Target, false).ID
		a.refuseIf(fresh.Source != "" && fresh.Source == fresh.Target, conductor.ValidationError)
	}
	if fresh.ID == "" && op.entity.isEdge() {
		fresh.ID = admit.EdgeID(fresh.Source, fresh.Type, fresh.Target)
	} else if fresh.ID == "" {
		fresh.ID = fresh.key()
	}
	a.refuseIf(a.claimed(a.graph.names(fresh)...), conductor.RegionBusy)
	found := a.graph[fresh.ID]
	if !found.exists() {
		found = a.graph.holder(fresh.key())
	}
	same := found.Type == fresh.Type && found.key() == fresh.key() && found.Source == fresh.Source &&
		found.Target == fresh.Target
	a.refuseIf(found.exists() && (!same || op.ifExists == "error"), conductor.AlreadyExists)
	switch {
	case len(a.refusals) > 0:
	case !found.exists():
		a.touch(fresh, false)
		a.graph[fresh.ID] = fresh
	case op.ifExists == "merge":
		a.update(found, op.writes, false)
	default:
		a.touch(found, false)
	}
}

func (a *modelAttempt) update(e modelEntity, writes []modelWrite, additive bool) {
	a.touch(e, additive)
	for _, w := range writes {
		a.refuseIf(!w.fits(e.Properties[w.property]), conductor.ValidationError)
		next := e.with(w)
		w.noop, e = next.equal(e), next
		a.writes[e.ID] = append(a.writes[e.ID], w)
	}
	a.graph[e.ID] = e
}

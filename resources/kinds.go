package resources

import (
	"context"
	"slices"

	"graphconductor/conductor"
)

// kind is one sort of resource under conductor://{workspace}/.
type kind struct {
	name, description string
	// segment starts the path, and variable names the id that follows it, if any.
	segment, variable string
	// parameters are taken besides limit and cursor. The template shows those in advertised.
	parameters []string
	advertised string
	// moves keeps the parts of a head on which the content depends.
	moves func(conductor.Head) conductor.Head
	view  func(context.Context, *conductor.Session, address) (*view, error)
	// ids completes variable, where its name alone would offer too much.
	ids idLister
}

type idLister func(context.Context, *conductor.Session) ([]string, error)

// Seq and Commands start over after a purge. Types does not, so it tells the two workspaces apart.
func onEvents(h conductor.Head) conductor.Head { return conductor.Head{Seq: h.Seq, Types: h.Types} }
func onClaims(h conductor.Head) conductor.Head { return conductor.Head{Claims: h.Claims} }
func onCommands(h conductor.Head) conductor.Head {
	return conductor.Head{Commands: h.Commands, Types: h.Types}
}
func onTypes(h conductor.Head) conductor.Head { return conductor.Head{Types: h.Types} }
func onGraph(h conductor.Head) conductor.Head {
	return conductor.Head{Seq: h.Seq, Claims: h.Claims, Types: h.Types}
}
func onRuns(h conductor.Head) conductor.Head { return conductor.Head{Runs: h.Runs} }
func onEventsAndRuns(h conductor.Head) conductor.Head {
	return conductor.Head{Seq: h.Seq, Types: h.Types, Runs: h.Runs}
}

// graphKinds are those that every server has.
func (r *Resources) graphKinds() []*kind {
	return []*kind{
		{
			name: "timeline", segment: "timeline", parameters: []string{"agent_id", "node_id"}, moves: onEvents, view: viewTimeline,
			description: "Who did what, when, in which run, and whether it was undone. Newest first.",
		},
		{
			name: "claims", segment: "claims", moves: onClaims, view: viewClaims,
			description: "Who holds or awaits which region, why, and until when.",
		},
		{
			name: "queue", segment: "queue", moves: onCommands, view: viewQueue,
			description: "Commands that wait for a claimed region, in the order of their turn.",
		},
		{
			name: "dlq", segment: "dlq", moves: onCommands, view: viewDeadLetters,
			description: "Dead letters: commands that failed, and why. Newest first.",
		},
		{
			name: "types", segment: "types", moves: onTypes, view: viewTypes,
			description: "Entity types with their keys and required properties.",
		},
		{
			name: "runs", segment: "runs", moves: onEventsAndRuns, view: r.viewRuns,
			description: "Every run with its totals, the last active first.",
		},
		{
			name: "run", segment: "runs", variable: "correlation_id", moves: onEventsAndRuns, view: r.viewRun,
			description: "The events of one run, and how much of it was undone.",
		},
		{
			name: "event", segment: "events", variable: "event_id", moves: onEvents, view: viewEvent,
			description: "One event with each property before and after.",
		},
		{
			name: "node", segment: "nodes", variable: "id", parameters: []string{"at_seq"}, moves: onGraph, view: viewNode,
			description: "A node or edge with its version, who wrote each property, its edges and its history.",
		},
		{
			name: "region", segment: "regions", variable: "id", parameters: []string{"hops", "at_seq"}, advertised: "{?hops,at_seq}",
			moves: onGraph, view: viewRegion,
			description: "The neighbourhood of a node, now or after an earlier event, with a diagram that marks claimed nodes.",
		},
	}
}

func (r *Resources) findKind(segment string, hasID bool) *kind {
	if i := slices.IndexFunc(r.kinds, func(k *kind) bool { return k.segment == segment && (k.variable != "") == hasID }); i >= 0 {
		return r.kinds[i]
	}
	return nil
}

func (k *kind) path() string {
	if k.variable == "" {
		return k.segment
	}
	return k.segment + "/{" + k.variable + "}"
}

func (k *kind) template() string { return scheme + "{workspace}/" + k.path() + k.advertised }

package resources

import (
	"context"

	"graphconductor/conductor"
)

// kind is one type of resource under conductor://{workspace}/. Each kind has a resource template.
type kind struct {
	name, description string
	// segment starts the path, and variable names the id that follows it, if any.
	segment, variable string
	// parameters lists the query parameters that it takes besides limit and cursor.
	parameters []string
	// advertised is the query part of the template, such as {?hops,at_seq}.
	advertised string
	// relevant returns only the parts of a workspace's head that the content depends on. A subscribed resource is
	// read again only when those change.
	relevant func(conductor.Head) conductor.Head
	view     func(context.Context, *conductor.Session, address) (*view, error)
	// ids, if set, lists the completions of variable in place of the default ones for its name.
	ids idLister
}

type idLister func(context.Context, *conductor.Session) ([]string, error)

// The functions below are the values of kind.relevant. Seq and Commands start over after a purge and Types does not,
// so including Types tells a purged workspace from the one that replaces it.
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

// graphKinds returns the kinds that every server has, whichever toolsets it serves.
func (r *Resources) graphKinds() []*kind {
	return []*kind{
		{
			name: "timeline", segment: "timeline", parameters: []string{"agent_id", "node_id"},
			relevant: onEvents, view: viewTimeline,
			description: "Who did what, when, in which run, and whether it was undone. Newest first.",
		},
		{
			name: "claims", segment: "claims", relevant: onClaims, view: viewClaims,
			description: "Who holds or awaits which region, why, and until when.",
		},
		{
			name: "queue", segment: "queue", relevant: onCommands, view: viewQueue,
			description: "Commands that wait for a claimed region, in the order of their turn.",
		},
		{
			name: "dlq", segment: "dlq", relevant: onCommands, view: viewDeadLetters,
			description: "Dead letters: commands that failed, and why. Newest first.",
		},
		{
			name: "types", segment: "types", relevant: onTypes, view: viewTypes,
			description: "Entity types with their keys and required properties.",
		},
		{
			name: "runs", segment: "runs", relevant: onEventsAndRuns, view: r.viewRuns,
			description: "Every run with its totals, the last active first.",
		},
		{
			name: "run", segment: "runs", variable: "correlation_id", relevant: onEventsAndRuns, view: r.viewRun,
			description: "The events of one run, and how much of it was undone.",
		},
		{
			name: "event", segment: "events", variable: "event_id", relevant: onEvents, view: viewEvent,
			description: "One event with each property before and after.",
		},
		{
			name: "node", segment: "nodes", variable: "id", parameters: []string{"at_seq"},
			relevant: onGraph, view: viewNode,
			description: "A node or edge with its version, who wrote each property, its edges and its history.",
		},
		{
			name: "region", segment: "regions", variable: "id", parameters: []string{"hops", "at_seq"},
			advertised: "{?hops,at_seq}",
			relevant:   onGraph, view: viewRegion,
			description: "The neighbourhood of a node, now or after an earlier event, " +
				"with a diagram that marks claimed nodes.",
		},
	}
}

func (r *Resources) findKind(segment string, hasID bool) *kind {
	for _, k := range r.kinds {
		if k.segment == segment && (k.variable != "") == hasID {
			return k
		}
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

package tools

import (
	"graphconductor/conductor/runs"
)

// AddRuns adds the toolset "runs", whose tools start, finish, abort and read runs on layer. Call it before the
// catalog is used.
func (c *Catalog) AddRuns(layer *runs.Runs) {
	c.add("runs",
		define(spec{name: "start_run", title: "Start a run", effect: additive,
			description: "Start a run with a life cycle, and get the correlation_id to send with its writes and " +
				"claims. Check state: a queued run cannot write until read_run shows it running. " +
				"Always end it with finish_run, which frees its slot and claims. input is any JSON."},
			on(layer, (*runs.Runs).Start)),
		define(spec{name: "finish_run", title: "Finish a run", effect: additiveIdempotent,
			description: "End a run: completed with output (any JSON), or failed with error. " +
				"Its writes stay, and it takes no more."},
			on(layer, (*runs.Runs).Finish)),
		define(spec{name: "abort_run", title: "Abort a run", effect: destructiveIdempotent,
			description: "Stop a run and all its descendants, and cancel their queued commands; " +
				"or take a run out of the queue. With revert, also undo all that the tree wrote. " +
				"To preview that, use revert_run with include_children and dry_run."},
			on(layer, (*runs.Runs).Abort)),
		define(spec{name: "read_run", title: "Read a run", effect: readOnly,
			description: "A started run's state and why, its input and output, relatives, and webhook attempts. " +
				"It can wait for a change."},
			on(layer, (*runs.Runs).Read)),
		define(spec{name: "list_runs", title: "List runs", effect: readOnly,
			description: "List started runs, newest first, with how many hold a slot and how many are queued."},
			on(layer, (*runs.Runs).List)),
		define(spec{name: "prioritise_run", title: "Reorder the run queue", effect: additiveIdempotent,
			description: "Move a queued run by giving it another priority."},
			on(layer, (*runs.Runs).Prioritise)),
	)
}

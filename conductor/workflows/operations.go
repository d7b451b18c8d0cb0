package workflows

import (
	"maps"
	"slices"

	"github.com/tidwall/gjson"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/spec/flow"
	"graphconductor/internal/spec/schemafit"
)

// maxMismatches is how many schema mismatches a reply lists for each pair of operations.
const maxMismatches = 3

// Operation describes something that an action step can call: an [Action] or a remote worker's operation.
// [Workflows.List] sets the schemas and Misfits only if the operation is requested by name.
type Operation struct {
	Name string `json:"name"`
	// Source is "tool" for an Action in the server's process, or "worker" for a remote worker's operation.
	Source string `json:"source"`
	// Workers is the number of remote workers that currently serve the operation.
	Workers int `json:"workers,omitempty"`
	// Feeds names the operations whose input schema accepts every output of this one, so that they can follow it
	// in a workflow. Two operations are not compared if both are tools.
	Feeds        []string `json:"feeds"`
	InputSchema  Value    `json:"input_schema,omitempty"`
	OutputSchema Value    `json:"output_schema,omitempty"`
	// Misfits lists the operations whose input schema may reject this one's output.
	Misfits []Misfit `json:"misfits,omitempty"`
}

// Misfit explains why one operation's output may not be valid as the input of another. If a mismatch is marked as
// certain, the output can never be valid.
type Misfit struct {
	// Operation is the name of the operation that would receive the output.
	Operation  string               `json:"operation"`
	Mismatches []schemafit.Mismatch `json:"mismatches"`
}

// operations returns the schemas of everything that an action step can call, by name. If an Action and a remote
// worker's operation have the same name, the Action is used. Only the entries for Actions have Lenient set.
func (w *Workflows) operations(tx *layer.Tx) map[string]flow.Operation {
	all := map[string]flow.Operation{}
	for _, remote := range lifecycle.Operations(tx) {
		all[remote.ID] = flow.Operation{Input: remote.InputSchema, Output: remote.OutputSchema}
	}
	for name, action := range w.actions {
		supplied := []string{forcedRunArgument[name], defaultRunArgument[name]}
		all[name] = flow.Operation{Input: action.Input, Output: action.Output, Lenient: true, Supplied: supplied}
	}
	return all
}

// listOperations describes the requested page of operations, or the one operation that the request names.
func (w *Workflows) listOperations(l lister) ([]Operation, error) {
	all := w.operations(l.tx)
	names := slices.Sorted(maps.Keys(all))
	wanted := names[min(l.pager.From, int64(len(names))):]
	wanted = wanted[:min(l.pager.FetchLimit(), int64(len(wanted)))]
	if name := l.request.Name; name != "" {
		if !slices.Contains(names, name) {
			return nil, unknownNameError("name", "operation", "operations", name, names)
		}
		wanted = []string{name}
	}
	return pageOf(l, slicesx.Map(wanted, func(name string) Operation {
		source := all[name]
		described := Operation{Name: name, Source: "tool", Feeds: []string{}}
		if !source.Lenient {
			described.Source, described.Workers = "worker", len(lifecycle.WorkersOf(l.tx, name))
		}
		for _, target := range names {
			described.compareSchemas(source, target, all[target])
		}
		if l.request.Name == "" {
			described.Misfits = nil
		} else {
			described.InputSchema, described.OutputSchema = source.Input, source.Output
		}
		return described
	})), nil
}

// compareSchemas checks whether source's output is valid as target's input, and adds target to o.Feeds or o.Misfits
// accordingly. It does nothing if both operations are tools, or if source has no output schema.
func (o *Operation) compareSchemas(source flow.Operation, targetName string, target flow.Operation) {
	if source.Lenient && target.Lenient || !gjson.ParseBytes(source.Output).IsObject() {
		return
	}
	if mismatches := schemafit.Check(source.Output, target.Input); len(mismatches) > 0 {
		o.Misfits = append(o.Misfits, Misfit{targetName, mismatches[:min(len(mismatches), maxMismatches)]})
	} else {
		o.Feeds = append(o.Feeds, targetName)
	}
}

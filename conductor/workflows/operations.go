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

const mismatchesShown = 3

// Operation is something that an action step can call. Its schemas and misfits are set only when it is asked for by name.
type Operation struct {
	Name string `json:"name"`
	// Source is "tool" or "worker". Workers counts the connections that serve it now.
	Source  string `json:"source"`
	Workers int    `json:"workers,omitempty"`
	// Feeds are the operations whose input its output surely fits. Pairs of two tools are left out.
	Feeds        []string `json:"feeds"`
	InputSchema  Value    `json:"input_schema,omitempty"`
	OutputSchema Value    `json:"output_schema,omitempty"`
	Misfits      []Misfit `json:"misfits,omitempty"`
}

// Misfit says why an output may not fit an operation's input. With a certain mismatch it cannot.
type Misfit struct {
	Operation  string               `json:"operation"`
	Mismatches []schemafit.Mismatch `json:"mismatches"`
}

func (w *Workflows) operations(tx *layer.Tx) map[string]flow.Operation {
	all := map[string]flow.Operation{}
	for _, remote := range lifecycle.Operations(tx) {
		all[remote.ID] = flow.Operation{Input: remote.InputSchema, Output: remote.OutputSchema}
	}
	for name, action := range w.actions {
		all[name] = flow.Operation{Input: action.Input, Output: action.Output, Lenient: true, Supplied: []string{forced[name], suggested[name]}}
	}
	return all
}

func (w *Workflows) listOperations(l lister) ([]Operation, error) {
	all := w.operations(l.tx)
	names := slices.Sorted(maps.Keys(all))
	wanted := names[min(l.pager.From, int64(len(names))):]
	wanted = wanted[:min(l.pager.Fetch(), int64(len(wanted)))]
	if name := l.request.Name; name != "" {
		if wanted = []string{name}; !slices.Contains(names, name) {
			return nil, unknownName("name", "operation", "operations", name, names)
		}
	}
	return pageOf(l, slicesx.Map(wanted, func(name string) Operation {
		source := all[name]
		described := Operation{Name: name, Source: "tool", Feeds: []string{}}
		if !source.Lenient {
			described.Source, described.Workers = "worker", len(lifecycle.WorkersOf(l.tx, name))
		}
		for _, target := range names {
			described.relate(source, target, all[target])
		}
		if l.request.Name == "" {
			described.Misfits = nil
		} else {
			described.InputSchema, described.OutputSchema = source.Input, source.Output
		}
		return described
	})), nil
}

func (o *Operation) relate(source flow.Operation, targetName string, target flow.Operation) {
	if source.Lenient && target.Lenient || !gjson.ParseBytes(source.Output).IsObject() {
		return
	}
	if mismatches := schemafit.Check(source.Output, target.Input); len(mismatches) > 0 {
		o.Misfits = append(o.Misfits, Misfit{targetName, mismatches[:min(len(mismatches), mismatchesShown)]})
	} else {
		o.Feeds = append(o.Feeds, targetName)
	}
}

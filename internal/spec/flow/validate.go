package flow

import (
	"maps"
	"slices"
	"strings"
	"time"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/document"
	"graphconductor/internal/spec/parameters"
	"graphconductor/internal/spec/schemafit"
)

// Operation describes something that an action step can call.
type Operation struct {
	// Input and Output are the JSON Schemas of its arguments and its result.
	Input, Output jsonx.Value
	// Supplied names the input properties that the engine fills in, so that a step need not give them.
	Supplied []string
	// Lenient marks the server's own tools, which accept "5" for 5 and a single value for a list.
	Lenient bool
}

// Catalogue lists what a graph may refer to.
type Catalogue struct {
	// Operations are what action steps can call, by action id.
	Operations map[string]Operation
	// Roles, Events and ParameterTypes are the names that the workspace defines.
	Roles, Events, ParameterTypes []string
	// Strict makes an unknown role, event or worker's operation an error. Otherwise it is a warning, because it
	// may be added after the workflow is published.
	Strict bool
}

type validator struct {
	*Graph
	catalogue        *Catalogue
	errors, warnings problems
	isStep           map[string]bool
	outputs          map[string]*schemafit.Schema // parsed result schemas, by step id
	suggestions      map[[2]string]string
}

// Validate reports the errors that would keep the graph from running, and warns of likely mistakes. With a nil
// catalogue it does not check references to operations, roles, events or parameter types. If the graph's shape is
// wrong (its keys, types, operands or limits), only those errors are reported, since the other checks would repeat
// them.
func (g *Graph) Validate(c *Catalogue) Validation {
	if g == nil {
		g = new(Graph)
	}
	if found := g.shapeProblems(); found != nil {
		return newValidation(found, nil)
	}
	v := validator{
		Graph:       g,
		catalogue:   c,
		isStep:      map[string]bool{},
		outputs:     map[string]*schemafit.Schema{},
		suggestions: map[[2]string]string{},
	}
	for _, step := range g.Steps {
		v.isStep[step.ID] = true
	}
	v.checkLinks()
	for i := range g.Steps {
		v.checkStep(&g.Steps[i])
	}
	for _, trigger := range g.Triggers {
		v.checkTrigger(trigger)
	}
	v.checkParameterTypes()
	v.checkReachable()
	v.checkCycles()
	return newValidation(v.errors, v.warnings)
}

// referenceProblems returns the list for an unknown role, event or worker's operation: the errors if the catalogue
// is strict, and otherwise the warnings.
func (v *validator) referenceProblems() *problems {
	if v.catalogue.Strict {
		return &v.errors
	}
	return &v.warnings
}

func (v *validator) checkTrigger(t Trigger) {
	v.checkPredicate(t.subject(), "filter", t.Filter)
	switch t.Kind {
	case "event", "webhook":
		if t.EventID == "" {
			v.errors.addFor(t.subject(), "unknown_event_ref",
				"eventId is missing; name the event that starts the workflow")
		} else if v.catalogue != nil && !slices.Contains(v.catalogue.Events, t.EventID) {
			v.referenceProblems().addFor(t.subject(), "unknown_event_ref",
				"the event %q is not declared; declare it, or use another: %s",
				t.EventID, document.Nearest(t.EventID, v.catalogue.Events))
		}
	case "cron":
		if _, err := parseCron(t.Cron); err != nil {
			v.errors.addFor(t.subject(), "invalid_cron",
				`cron %s cannot be read: %v; write minute, hour, day, month and weekday (0-6), as in "0 8 * * 1"`,
				document.Quote(t.Cron), err)
		} else if t.NextTick(time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
			v.errors.addFor(t.subject(), "invalid_cron", "cron %q never fires; choose a day that exists", t.Cron)
		}
	case "channel", "agent", "workflow":
		v.warnings.addFor(t.subject(), "trigger_never_fires",
			"the kind %s never fires on this server; use manual, cron, event or graph", t.Kind)
	}
}

func (v *validator) checkParameterTypes() {
	if v.catalogue == nil {
		return
	}
	known := slices.Concat(v.catalogue.ParameterTypes, parameters.BuiltIn())
	for _, name := range slices.Sorted(maps.Keys(v.Parameters)) {
		if wanted := v.Parameters[name].Type; !slices.Contains(known, wanted) {
			v.errors.add("unknown_parameter_type", "parameters."+name+" has the type "+document.Quote(wanted)+
				", which is not defined; define it, or use another: "+v.errors.nearest(wanted, known))
		}
	}
}

// checkPredicate warns of comparisons that can never hold. They are not errors, because Omadia accepts them.
func (v *validator) checkPredicate(s subject, field string, p *Predicate) {
	for _, leaf := range p.leaves() {
		path := leaf.Path
		if leaf.hasOddComparison() {
			v.warnings.addFor(s, "odd_comparison",
				"%s orders %s against %s, which never holds for a number; write a number without quotes",
				field, document.Quote(path), document.Describe(string(leaf.Value)))
		}
		if root, _, _ := strings.Cut(path, "."); root != "ctx" && root != "stepResult" {
			v.warnings.addFor(s, "unknown_path",
				"%s reads %s, which is always missing; start the path with ctx. or stepResult.",
				field, document.Quote(path))
		} else if _, problem := v.checkContextPath(path, &v.warnings); problem != "" {
			v.warnings.addFor(s, "unknown_path", "%s reads %s, but %s", field, document.Quote(path), problem)
		}
	}
}

// checkContextPath returns a code and a message if the path names a step or a parameter that the graph lacks. It
// returns "" for a valid path, and if list is already full.
func (v *validator) checkContextPath(path string, list *problems) (code, problem string) {
	parts := strings.SplitN(path, ".", 4)
	if len(parts) < 3 || parts[0] != "ctx" {
		return "", ""
	}
	switch _, declared := v.Parameters[parts[2]]; {
	case list.full():
	case (parts[1] == "steps" || parts[1] == "stepAttempts") && !v.isStep[parts[2]]:
		return "unknown_step_ref", "there is no step " + document.Quote(parts[2]) + "; " +
			v.nearest(parts[1], parts[2], ids(v.Steps))
	case parts[1] == "parameters" && !declared:
		return "unknown_parameter_ref", "there is no parameter " + document.Quote(parts[2]) +
			"; declare it, or use another: " +
			v.nearest(parts[1], parts[2], slices.Sorted(maps.Keys(v.Parameters)))
	}
	return "", ""
}

// nearest is document.Nearest with a cache, since a graph may repeat one typo thousands of times.
func (v *validator) nearest(group, name string, known []string) string {
	key := [2]string{group, document.Truncate(name, maxIDBytes/2)}
	if v.suggestions[key] == "" {
		v.suggestions[key] = document.Nearest(name, known)
	}
	return v.suggestions[key]
}
